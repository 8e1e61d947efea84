"""Choose the gains of `proportional` for scenarios that have validation days.

python scripts/choose_gains.py [SCENARIO ...]
"""

import sys

from cdr_baselines.policies.proportional import FORMS, GAINS
from cdr_baselines.studies.gains import choose_gain
from cdr_env import load_scenario

for scenario in map(load_scenario, sys.argv[1:] or GAINS):
    if not scenario.splits.get("validation"):
        sys.exit(f"{scenario.name}: expected a scenario with a validation split")
    for form in FORMS:
        print(f"{scenario.name}, {form or 'alone'}: {choose_gain(scenario, form):g}", flush=True)
