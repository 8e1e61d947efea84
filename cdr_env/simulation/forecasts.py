"""Forecasts that err, and are revised as their period nears.

For one period, the error at a lead of h steps is a random walk in h: it is zero at h = 0 and has
variance h. Each step draws the walk one step nearer its origin, given where it was, which is a
Brownian bridge. The draws of one step are correlated from each period to the next.

A published forecast can be corrected by its present miss, which needs nothing from the future.
"""

import math

from cdr_env.arrays import Floats, Table
from cdr_env.compiled import clip, kernel
from cdr_env.simulation.model import World
from cdr_env.simulation.random_draws import Purpose, derive, key_for, normal


@kernel
def revise_forecasts(world: World, clock: Table, error: Floats, forecast: Floats) -> None:
    now, horizon = world.episode_start[clock.episode] + clock.step, len(error)
    for p in range(len(world.profile)):
        profile, key = world.profile[p], key_for(clock.key, Purpose.FORECAST, clock.step, p)
        rho = profile.correlation
        forecast[0, p], draw = world.actual[now, p], 0.0
        missed = world.actual[now, p] - world.predicted[now, p]
        for h in range(1, clock.periods):
            forecast[h, p] = world.predicted[now + h, p]
            if profile.persistence > 0:
                missed *= profile.persistence
                forecast[h, p] = clip(forecast[h, p] + missed, profile.minimum, profile.maximum)
            if profile.step_std == 0:
                continue
            fresh = normal(derive(key, h))
            if clock.step > 0 and h == horizon - 1:  # new to the horizon: follow the one before
                draw = error[h - 1, p] / math.sqrt(max(h - 1, 1))
            draw = rho * draw + math.sqrt(1 - rho * rho) * fresh if h > 1 else fresh
            if clock.step == 0 or h == horizon - 1:
                error[h, p] = math.sqrt(h) * draw
            else:
                error[h, p] = error[h + 1, p] * h / (h + 1) + math.sqrt(h / (h + 1)) * draw
            size = profile.step_std * (abs(forecast[h, p]) if profile.relative else 1.0)
            erring = forecast[h, p] + size * error[h, p]
            forecast[h, p] = clip(erring, profile.minimum, profile.maximum)
