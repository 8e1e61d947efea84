"""Estimate how far more seeds would narrow a task's interval, from two runs on the same days.

cdr benchmark --suite v2-validation --tasks outage73 -o runs/seed0
cdr benchmark outage73 --objective climate --split validation --seed 1 -o runs/seed1
python scripts/check_seeds.py runs/seed0 runs/seed1

A seed decides the outages and the forecast errors, but not the weather. A score's error is the sum
of each week's residual: the policy's saving, less the score times the reference's saving. Half the
squared difference between the two seeds' residuals estimates the variance that seeds cause.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cdr_baselines.benchmark.statistics import saving_share

BASELINE, REFERENCE = "nominal", "climate+replan"

weekly = []
for folder in sys.argv[1:3]:
    rows = pd.read_csv(Path(folder) / "episodes.csv")
    rows["week"] = pd.to_datetime(rows["episode_label"], format="ISO8601").dt.to_period("W")
    weekly.append(rows.groupby(["week", "policy"])["climate_cost"].sum().unstack())
both = sum(weekly) / 2


def score(costs, name):
    columns = costs[[name, BASELINE, REFERENCE]].to_numpy().T
    return saving_share(*columns, np.arange(len(costs)))


for name in both.columns.drop([BASELINE, REFERENCE]):
    share = score(both, name)["value"]
    first, second = (
        each[BASELINE] - each[name] - share * (each[BASELINE] - each[REFERENCE]) for each in weekly
    )
    by_seeds = np.var(first - second, ddof=1) / (first.var() + second.var())
    margins = [100 * (s["high"] - s["value"]) for s in (score(c, name) for c in (*weekly, both))]
    print(
        f"{name}: {share:.1%}, within ±{margins[0]:.1f} and ±{margins[1]:.1f} points with one seed "
        f"and ±{margins[2]:.1f} with both; seeds cause {by_seeds:.0%} of the variance"
    )
