"""Copy the runs that did best on validation days into configs/policies.

python scripts/ship_policies.py shipped 'runs/mappo/*/*' 'runs/all/*'
python scripts/ship_policies.py shipped-intensity 'runs/intensity/*/*'

Runs are grouped by their scenario. Those on several scenarios give the family's `-all`. Each line
of the output lists a group's validation objectives, in $.
"""

import glob
import sys
from collections import defaultdict

from cdr_baselines.policies.learned import FAMILIES, FOLDER, load_policy


def objective(policy):
    return min(point.objective for point in policy.header.curve)


def main(family, patterns):
    groups, options = defaultdict(list), set()
    for path in (path for pattern in patterns for path in sorted(glob.glob(pattern))):
        run = load_policy(path)
        options.add(run.header.env_options)
        groups["all" if ", " in run.header.scenario else run.header.scenario].append(run)
    if len(options) > 1:
        sys.exit(f"expected runs with the same options, got {options}")
    if not groups:
        sys.exit(f"no run matches {' '.join(patterns)}")
    for name, runs in groups.items():
        best = min(runs, key=objective)
        best.save(FOLDER / f"{family}-{name}.npz")
        print(f"{family}-{name}:", *(f"{objective(run):.0f}" for run in runs), best.header.command)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in FAMILIES:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
