"""Choose a gain of the rule `proportional`, on a scenario's validation days alone."""

import functools

from cdr_env import Scenario, vector_env

from ..play.episode import play_together
from ..policies.proportional import Proportional

LADDER = (
    *(0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8),
    *(12, 16, 24, 32, 64, 128, 256),
)


def choose_gain(scenario: Scenario, signal: str | None) -> float:
    """Return the gain of least climate cost, or for the bare rule that of least total cost.

    The search tries every fifth gain, and moves on until the two on either side do no better.
    """
    episodes, measure = scenario.splits["validation"], "climate_cost" if signal else "total_cost"
    envs = vector_env(scenario, len(episodes), **Proportional(signal=signal).env_options)

    @functools.cache
    def cost(rung: int) -> float:
        rule = Proportional(LADDER[rung], signal)
        totals = play_together(envs, lambda seen, step: rule.respond(seen, envs, step), episodes)
        return totals[measure].mean()

    last, best = None, min(range(3, len(LADDER), 5), key=cost)
    while best != last:
        near = [best + way for way in (0, -1, 1, -2, 2) if 0 <= best + way < len(LADDER)]
        last, best = best, min(near, key=cost)
    return LADDER[best]
