"""The coverage in docs/benchmark.md: how often a few weeks' intervals hold the value of all.

cdr benchmark year39 --split all -o runs/year
python scripts/check_intervals.py runs/year [WEEKS [DRAWS]]
"""

import json
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from cdr_baselines.benchmark.statistics import relative_change, saving_share

folder, given = Path(sys.argv[1]), [int(argument) for argument in sys.argv[2:]]
count, draws = given + [8, 2000][len(given) :]
summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
baseline, reference = summary["baseline"], summary["reference"]
cost = summary.get("saving_of", "cost")
compared = [cost, "emissions_kg", "footprint_kg"]
rows = pd.read_csv(folder / "episodes.csv", dtype={"policy": str, "episode_label": str})
totals = rows.pivot_table(compared, "episode_label", "policy")
weeks = pd.to_datetime(totals.index, format="ISO8601").to_period("W").factorize()[0]
sizes = np.bincount(weeks)
whole = np.flatnonzero(sizes >= np.median(sizes))  # not those that the scenario's ends cut short
if len(whole) <= count:
    sys.exit(f"expected more than {count} weeks to draw from, got {len(whole)}")
generator = np.random.default_rng(0)
samples = [np.isin(weeks, generator.choice(whole, count, replace=False)) for _ in range(draws)]


def coverage(estimate, measure, *policies):
    """A missing interval counts as a miss."""
    columns = [totals[measure, policy].to_numpy() for policy in policies]
    truth = estimate(*columns, weeks).value
    found = (estimate(*(column[rows] for column in columns), weeks[rows]) for rows in samples)
    return f"{100 * np.mean([each['low'] <= truth <= each['high'] for each in found]):.1f}"


print("| Policy | Cost | Emissions | Footprint | Share of the saving |\n" + "|---" * 5 + "|")
for name in totals[cost].columns.drop(baseline):
    cells = [coverage(relative_change, measure, name, baseline) for measure in compared]
    has_share = reference not in (None, name)
    cells.append(coverage(saving_share, cost, name, baseline, reference) if has_share else "")
    print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


def difference(own, other, nominal, best, blocks):
    return saving_share(own, other, other - (nominal - best), blocks)


print("\n| Pair | Cost | Emissions | Difference of scores |\n" + "|---" * 4 + "|")
for pair in combinations(totals[cost].columns.difference([baseline, reference]), 2):
    cells = [coverage(relative_change, measure, *pair) for measure in compared[:2]]
    cells.append(coverage(difference, cost, *pair, baseline, reference) if reference else "")
    print(f"| {' against '.join(pair)} |", " | ".join(cells), "|", flush=True)
