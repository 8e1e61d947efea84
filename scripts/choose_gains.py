"""Choose the gain of `proportional` for scenarios, on their validation days alone.

python scripts/choose_gains.py [SCENARIO ...]

It climbs a ladder of gains from the default, each way until the saving in total cost falls.
"""

import functools
import sys

import numpy as np

from cdr_baselines.policies.proportional import DEFAULT_GAIN, GAINS, Proportional, respond
from cdr_env import load_scenario
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.options import Options
from cdr_env.simulation.scales import observation_scale

LADDER = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 16, 24, 32)


def total_cost(batch, gain):
    """The mean over the validation episodes, which are played at once."""
    scenario, total = batch.scenario, 0.0
    discomfort_price = np.array([user.discomfort_price for user in scenario.users])
    batch.reset([0] * batch.size, scenario.splits["validation"])
    for left in range(scenario.episode_steps, 0, -1):
        periods = min(left, scenario.horizon_steps)
        batch.step(
            respond(
                batch.observations,
                batch.observation_names,
                periods,
                gain,
                observation_scale(scenario, "price"),
            )
        )
        own = batch.info["device_cost"] + discomfort_price * batch.info["comfort_violation"]
        total += batch.info["cost"][:, 0].sum() + own.sum()
    return total / batch.size


def choose(name):
    scenario = load_scenario(name)
    if not scenario.splits.get("validation"):
        sys.exit(f"{name}: expected a scenario with a validation split")
    options = Options.checked(**Proportional.env_options)
    batch = Batch(scenario, options, len(scenario.splits["validation"]))
    nominal, savings = total_cost(batch, 0), {}

    @functools.cache
    def saving(rung):
        savings[LADDER[rung]] = 1 - total_cost(batch, LADDER[rung]) / nominal
        return savings[LADDER[rung]]

    best = LADDER.index(DEFAULT_GAIN)
    for way in (1, -1):
        while 0 <= best + way < len(LADDER) and saving(best + way) > saving(best):
            best += way
    tried = ", ".join(f"{gain:g} saves {share:.3%}" for gain, share in sorted(savings.items()))
    print(f"{name}: {LADDER[best]:g} ({tried})", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or GAINS:
        choose(name)
