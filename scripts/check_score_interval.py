"""The coverage in docs/benchmark.md: how often a suite's interval holds the score of all its weeks.

cdr benchmark --suite v1 -o runs/suite
python scripts/check_score_interval.py runs/suite

Each draw takes as many weeks of each year as the suite has, with replacement.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cdr_baselines.benchmark.statistics import mean_share

DRAWS = 2000

summary = json.loads((Path(sys.argv[1]) / "summary.json").read_text(encoding="utf-8"))
references = summary["baseline"], summary["reference"]
rows = pd.read_csv(Path(sys.argv[1]) / "episodes.csv", dtype={"policy": str})
rows["week"] = pd.to_datetime(rows["episode_label"], format="ISO8601").dt.to_period("W")
costs = rows.groupby(["task", "week", "policy", "source"])[summary["score_of"]].sum()
costs = costs.groupby(["task", "week", "policy"]).mean().unstack()
weeks = costs.index.unique("week")
years = [np.flatnonzero(weeks.year == year) for year in weeks.year.unique()]
generator = np.random.default_rng(0)
samples = [np.hstack([generator.choice(year, len(year)) for year in years]) for _ in range(DRAWS)]


def score(tasks, drawn):
    """A week that is drawn twice counts as two."""
    places = [np.flatnonzero(~np.isnan(task[drawn, 0])) for task in tasks]
    return mean_share([(*task[drawn[at]].T, at) for task, at in zip(tasks, places, strict=True)])


for name in costs.columns.drop(list(references)):
    own = costs[[name, *references]]
    tasks = [own.loc[task].reindex(weeks).to_numpy() for task in own.index.unique("task")]
    truth = score(tasks, np.arange(len(weeks)))["value"]
    found = (score(tasks, drawn) for drawn in samples)
    covered = np.mean([each["low"] <= truth <= each["high"] for each in found])
    print(f"{name}: a score of {truth:.3f}, covered in {covered:.1%} of the draws")
