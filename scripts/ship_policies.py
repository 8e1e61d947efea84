"""Copy the run that did best on validation days into configs/policies, for each task of the suite.

python scripts/ship_policies.py 'runs/mappo/*/*' 'runs/all/*'

Runs are grouped by their scenario. Those on all the suite's tasks give shipped-all.
"""

import glob
import sys

from cdr_baselines.benchmark.suite import read_suite
from cdr_baselines.policies.learned import FOLDER, load_policy
from cdr_baselines.policies.shipped import Shipped


def objective(policy):
    return min(point.objective for point in policy.header.curve)


def main(patterns):
    tasks = list(read_suite("v1").tasks)
    runs = [load_policy(path) for pattern in patterns for path in sorted(glob.glob(pattern))]
    for name, scenario in [*zip(tasks, tasks, strict=True), ("all", ", ".join(tasks))]:
        own = [run for run in runs if run.header.scenario == scenario]
        if not own or any(
            run.header.env_options.model_dump() != Shipped.env_options for run in own
        ):
            sys.exit(f"expected runs on {scenario}, all with {dict(Shipped.env_options)}")
        best = min(own, key=objective)
        best.save(FOLDER / f"shipped-{name}.npz")
        print(f"shipped-{name}: the best of {len(own)} is {best.header.command}")


if __name__ == "__main__":
    main(sys.argv[1:])
