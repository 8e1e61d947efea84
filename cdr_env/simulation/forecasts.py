"""Forecasts that err, and are revised as their period nears.

For one period, the error at a lead of h steps is a random walk in h: it is zero at h = 0 and has
variance h. Each step draws the walk one step nearer its origin, given where it was, which is a
Brownian bridge. The samples of one step are correlated from each period to the next.

A published forecast can be corrected by its present miss, which needs nothing from the future.
"""

import math

from cdr_env.compiled import clip, kernel
from cdr_env.simulation.conditions import predicted_value, true_value
from cdr_env.simulation.model import Model
from cdr_env.simulation.random_draws import Purpose, derive, key_for, normal
from cdr_env.simulation.state import State


@kernel
def revise_forecasts(model: Model, state: State) -> None:
    """Write the forecasts for the horizon that starts now. Its first period is known exactly."""
    clock, conditions = state.clock, state.conditions
    error, forecast, horizon = state.forecast_error, state.forecast, model.rules.horizon_steps
    for p in range(len(model.profile)):
        profile, rho = model.profile[p], model.profile[p].correlation
        key = key_for(conditions.episode.key, Purpose.FORECAST, clock.step, p)
        forecast[0, p], sample = true_value(model, conditions, clock.step, p), 0.0
        missed = forecast[0, p] - predicted_value(model, conditions, clock.step, p)
        for h in range(1, clock.periods):
            forecast[h, p] = predicted_value(model, conditions, clock.step + h, p)
            if profile.persistence > 0:
                missed *= profile.persistence
                forecast[h, p] = clip(forecast[h, p] + missed, profile.minimum, profile.maximum)
            if profile.step_std == 0:
                continue
            fresh = normal(derive(key, h))
            if clock.step > 0 and h == horizon - 1:  # new to the horizon: follow the one before
                sample = error[h - 1, p] / math.sqrt(max(h - 1, 1))
            sample = rho * sample + math.sqrt(1 - rho * rho) * fresh if h > 1 else fresh
            if clock.step == 0 or h == horizon - 1:
                error[h, p] = math.sqrt(h) * sample
            else:
                error[h, p] = error[h + 1, p] * h / (h + 1) + math.sqrt(h / (h + 1)) * sample
            size = profile.step_std * (abs(forecast[h, p]) if profile.relative else 1.0)
            erring = forecast[h, p] + size * error[h, p]
            forecast[h, p] = clip(erring, profile.minimum, profile.maximum)
