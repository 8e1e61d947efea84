"""A benchmark's figures, in the form that `--json` prints and that every table is made from."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.errors import check_choice

from ..days import week_of
from ..policies.registry import PolicySpec
from .entries import BASELINE, Entry
from .facts import count_overlap
from .identity import versions
from .objectives import OBJECTIVES
from .run import Results
from .statistics import (
    CONFIDENCE,
    Estimate,
    count_worse,
    make_blocks,
    relative_change,
    saving_share,
)
from .tracks import Track, widest

FORMAT = 1
COMPARED = ("cost", "emissions_kg", "footprint_kg", "total_cost", "climate_cost")
OF_DEVICES = ("total_cost", "device_cost", "discomfort", "charge_mwh", "export_mwh", "stored_kg")
LATER_MEASURES = (
    "announcement_gap_mwh",
    "announcement_error_mwh",
    "climate_cost",
    "deviation_gain",
)
"""Results that an older release stored lack these, and only `--deviations` measures the last."""
MEASURES = (
    *("cost", "emissions_kg", "footprint_kg"),
    *("bill", "regret", "comfort_violation", "emergency_mwh", "spill_mwh", "emergency_mvarh"),
    *("curtailment_mwh", "losses_mwh", "decision_seconds"),
    *OF_DEVICES,
    *LATER_MEASURES,
)
Summary = Mapping[str, Any]
"""What `summarise` or `summarise_suite` returns, or one row of it."""
Columns = Mapping[str, Floats]
"""Each measure by episode, with NaN for a failed one."""


def choose_reference(entries: Sequence[Entry], name: str | None = None) -> str | None:
    """Return the row whose saving counts as 100%: `name`, `social`, or the first to play it."""
    if name is not None:
        return check_choice("--reference", name, tuple(entry.name for entry in entries))
    social = [entry.name for entry in entries if entry.specs[0].source == "social"]
    return "social" if "social" in social else next(iter(social), None)


def summarise(results: Results, reference: str | None, scored: str | None = None) -> dict[str, Any]:
    """Summarise one task.

    Arguments:
        results: what was played.
        reference: the row whose saving counts as 100%, if any.
        scored: the measure that scores count, if it is not the one that shares count.
    """
    task = results.task
    columns = {entry.name: by_episode(results, entry.specs) for entry in results.entries}
    blocks = make_blocks(task.scenario, task.episodes)
    saved = "total_cost" if task.scenario.has_device_cost else "cost"
    saved = saved if task.objective == "cost" else OBJECTIVES[task.objective].measure
    scored, baseline = scored or saved, columns[BASELINE]

    def share(own: Columns, measure: str) -> Estimate | None:
        if reference is None:
            return None
        return saving_share(own[measure], baseline[measure], columns[reference][measure], blocks)

    def figures(own: Columns) -> dict[str, Any]:
        """A failed episode leaves no means and no score, since the rest compare with nothing."""
        finished = ~np.isnan(own["cost"])
        return {measure: float(own[measure].mean()) for measure in MEASURES} | {
            "finished": int(finished.sum()),
            "change": {m: relative_change(own[m], baseline[m], blocks) for m in COMPARED},
            "episodes_worse": {m: count_worse(own[m], baseline[m]) for m in COMPARED},
            "saving_share": share(own, saved),
            "score": share(own, scored) if finished.all() else None,
            "added_emergency_mwh": float(np.mean(own["emergency_mwh"] - baseline["emergency_mwh"])),
        }

    policies = {}
    for entry in results.entries:
        row = figures(columns[entry.name]) | _account(results, entry.specs)
        if len(entry.specs) > 1:
            members = {spec.source: figures(by_episode(results, [spec])) for spec in entry.specs}
            row |= {"members": members, "spread": _spread(list(members.values()))}
        policies[entry.name] = row
    return {
        "format": FORMAT,
        "scenario": task.scenario.name,
        "scenario_hash": task.scenario_hash,
        "split": task.split,
        "episodes": task.episodes,
        "seed": task.seed,
        "solver": task.solver,
        "versions": versions(),
        "confidence": CONFIDENCE,
        "bootstrap_blocks": int(blocks.max()) + 1,
        "weeks": len({week_of(task.scenario, episode) for episode in task.episodes}),
        "baseline": BASELINE,
        "reference": reference,
        "objective": task.objective,
        "carbon_damage_per_t": task.carbon_damage_per_t,
        "saving_of": saved,
        "score_of": scored,
        "has_device_cost": task.scenario.has_device_cost,
        "has_stores": task.scenario.has_stores,
        "outages": _outages(results) if task.scenario.outages else None,
        "reused": results.reused,
        "played_again": results.played_again,
        "policies": policies,
    }


def split_by_task(summary: Summary) -> dict[str, Summary]:
    """Return a suite's summary as one summary for each task. A scenario is one nameless task."""
    if "tasks" not in summary:
        return {"": summary}
    rows = summary["policies"].items()
    return {
        task: {**summary, **own, "policies": {name: row["tasks"][task] for name, row in rows}}
        for task, own in summary["tasks"].items()
    }


def score_value(row: Summary) -> float:
    return (row["score"] or {}).get("value", np.nan)


def ranked(summary: Summary) -> list[str]:
    """Return the rows, best first. A part of a suite is ranked by the mean of its tasks' scores."""

    def loss(name: str) -> float:
        row = summary["policies"][name]
        scores = [score_value(task) for task in row.get("tasks", {"": row}).values()]
        value = -np.mean(scores) if summary["reference"] else row[summary["score_of"]]
        return float(value) if np.isfinite(value) else np.inf

    return sorted(summary["policies"], key=loss)


def stored_baselines(summary: Summary) -> list[str]:
    """Return the rows that came with a suite, best first, apart from the two references."""
    rows, ends = summary["policies"], (summary["baseline"], summary["reference"])
    return [name for name in ranked(summary) if rows[name]["stored"] and name not in ends]


def featured(summary: Summary) -> Summary:
    """Leave out the stored baselines, apart from the best in each of the two local tracks."""
    rows, stored = summary["policies"], stored_baselines(summary)
    best = {rows[name]["track"]: name for name in reversed(stored)}
    hidden = set(stored) - {name for track, name in best.items() if track != "open"}
    return {**summary, "policies": {name: rows[name] for name in rows if name not in hidden}}


def total(result: Mapping[str, Any] | None, measure: str) -> float:
    """Return a measure of one episode, summed over users. It is NaN if the result lacks it."""
    value = None if result is None else result.get(measure)
    parts = list(value.values()) if isinstance(value, Mapping) else [value]
    return float(np.array(parts, dtype=float).sum())


def by_episode(results: Results, specs: Sequence[PolicySpec]) -> Columns:
    """Return each measure by episode, as the mean over these policies."""
    return _by_episode(results, tuple(specs))


@functools.lru_cache(maxsize=256)
def _by_episode(results: Results, specs: tuple[PolicySpec, ...]) -> Columns:
    played = [[outcome.result for outcome in results.outcomes[spec]] for spec in specs]
    return {
        measure: np.mean([[total(result, measure) for result in row] for row in played], axis=0)
        for measure in MEASURES
    }


def _outages(results: Results) -> dict[str, dict[str, float]]:
    """Return how many episodes had each kind of outage, and the mean hours that were lost."""
    played = [outcome.result for outcome in results.outcomes[PolicySpec(BASELINE)]]
    outages = {}
    for kind in ("generator", "branch"):
        hours = np.array([total(result, f"{kind}_outage_hours") for result in played])
        outages[kind] = {"episodes": int((hours > 0).sum()), "hours": float(hours.mean())}
    return outages


def _spread(members: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    values = {name: [member[name] for member in members] for name in COMPARED}
    for name in ("saving_share", "score") if members[0]["saving_share"] else ():
        values[name] = [(member[name] or {}).get("value", np.nan) for member in members]
    return {
        name: {"std": np.std(each, ddof=1), "min": np.min(each), "max": np.max(each)}
        for name, each in values.items()
    }


def _account(results: Results, specs: Sequence[PolicySpec]) -> dict[str, Any]:
    """Return what the policy knew, and all that went wrong."""
    failures, uncertified, certificates, fallbacks, foresight = [], [], 0, 0, specs[0].foresight
    tracks = [results.facts[spec].track for spec in specs]
    for spec in specs:
        for episode, outcome in zip(results.task.episodes, results.outcomes[spec], strict=True):
            label = results.task.scenario.episode_labels[episode]
            where = {"policy": spec.source, "episode": episode, "episode_label": label}
            if outcome.result is None:
                failures.append(where | {"error": outcome.error, "traceback": outcome.traceback})
                continue
            foresight |= outcome.result["foresight"]
            if reason := outcome.result.get("replay_failure"):
                tracks.append(Track("open", f"in episode {episode}, {reason}"))
            fallbacks += int(outcome.result["fallbacks"])
            found = (outcome.result["planning"] or {}).get("certificates", {})
            certificates += len(found)
            missed = {step: each for step, each in found.items() if not each["certified"]}
            uncertified += [where | {"step": int(step), **each} for step, each in missed.items()]
    knows = (_knows(spec, results.facts[spec].knows, foresight) for spec in specs)
    return {
        **widest(tracks),
        "stored": results.given.issuperset(specs),
        "signal": specs[0].followed_signal,
        "replan": specs[0].replan,
        "foresight": foresight,
        "knows": "; ".join(dict.fromkeys(knows)),
        **count_overlap([results.facts[spec].overlap for spec in specs]),
        "fallbacks": fallbacks,
        "kkt_solves": certificates,
        "certified": certificates - len(uncertified),
        "uncertified": uncertified,
        "failures": failures,
    }


def _knows(spec: PolicySpec, text: str, foresight: bool) -> str:
    if spec.baseline and spec.baseline.is_planner:
        future = "THE TRUE FUTURE" if foresight else "forecasts"
        return f"{text}; plans on {future} {'at every step' if spec.replan else 'once a horizon'}"
    return f"{text}; saw THE TRUE FUTURE" if foresight else text
