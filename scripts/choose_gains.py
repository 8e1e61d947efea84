"""Choose the gains of `proportional` for scenarios, on their validation days alone.

python scripts/choose_gains.py [--forms bare,intensity,...] [SCENARIO ...]

The bare form is judged by total cost, and the forms with a signal by climate cost. The search tries
every fifth gain of a ladder, and then moves on until the two gains on either side do no better.
"""

import argparse
import functools
import sys

from cdr_baselines.policies.proportional import FORMS, GAINS, Proportional
from cdr_env import load_scenario, vector_env

LADDER = (0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
LADDER += (12, 16, 24, 32, 64, 128, 256)


def mean_cost(envs, gain, signal):
    """Return the mean over the validation episodes, which are played at once."""
    policy, episodes = Proportional(gain, signal), envs.scenario.splits["validation"]
    seen = envs.reset(seed=[0] * len(episodes), options={"episode": episodes})[0]
    for step in range(envs.scenario.episode_steps):
        seen = envs.step(policy.respond(seen, envs, step))[0]
    return envs.totals["climate_cost" if signal else "total_cost"].mean()


def choose(scenario, signal):
    """Return the best gain, and the share of the cost that each gain which was tried saves."""
    count, options = len(scenario.splits["validation"]), Proportional(signal=signal).env_options
    envs = vector_env(scenario, count, threads=1, **options)
    nominal, savings = mean_cost(envs, 0, signal), {}

    @functools.cache
    def saving(rung):
        savings[LADDER[rung]] = 1 - mean_cost(envs, LADDER[rung], signal) / nominal
        return savings[LADDER[rung]]

    last, best = None, max(range(3, len(LADDER), 5), key=saving)
    while best != last:
        near = [best + way for way in (0, -1, 1, -2, 2) if 0 <= best + way < len(LADDER)]
        last, best = best, max(near, key=saving)
    return LADDER[best], savings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Choose the gains of proportional.")
    parser.add_argument("scenarios", nargs="*", default=list(GAINS))
    parser.add_argument("--forms", default=",".join(form or "bare" for form in FORMS))
    arguments = parser.parse_args()
    for scenario in map(load_scenario, arguments.scenarios):
        if not scenario.splits.get("validation"):
            sys.exit(f"{scenario.name}: expected a scenario with a validation split")
        for form in arguments.forms.split(","):
            gain, savings = choose(scenario, None if form == "bare" else form)
            tried = ", ".join(f"{g:g} saves {share:.3%}" for g, share in sorted(savings.items()))
            print(f"{scenario.name}, {form}: {gain:g} ({tried})", flush=True)
