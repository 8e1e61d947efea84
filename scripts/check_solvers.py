"""The table of docs/solver.md: stress the fast solver, and check it against IPOPT.

python scripts/check_solvers.py [STEPS [SAMPLES]] [SCENARIO ...]    # for each style of play
"""

import sys

import cdr_env
from cdr_baselines.studies.agreement import STYLES, check_agreement

given = [int(argument) for argument in sys.argv[1:] if argument.isdigit()]
names = [argument for argument in sys.argv[1:] if not argument.isdigit()]
steps, samples = given + [12_000, 40][len(given) :]
print(
    "| Scenario | Play | Steps | Stressed | Fallbacks | Missed deadlines | Compared | Cost gap |",
    end="",
)
print(" Intensity gap, kg/MWh | Stressed, compared | Other optima |\n" + "|---" * 11 + "|")
for name in names or cdr_env.list_scenarios():
    episodes = -(-steps // cdr_env.load_scenario(name).episode_steps)
    for style in STYLES:
        found = check_agreement(name, style, episodes, samples)
        cells = [
            *(f"`{name}`", style, f"{found.steps:,}", f"{found.stressed_steps:,}"),
            *(found.fallbacks, found.missed_deadlines, found.compared),
            *(f"{found.cost_gap:.0e}", f"{found.intensity_gap_kg_per_mwh:.3f}"),
            len(found.stressed_cost_gaps),
            ", ".join(f"{gap:+.0e}" for gap in found.other_optima) or 0,
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
