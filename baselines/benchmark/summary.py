"""A benchmark's figures, in the form that `--json` prints and that every table is made from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdr_env.arrays import Floats, Ints
from cdr_env.errors import check_choice

from ..days import week_of
from ..policies.learned import load_policy
from ..policies.registry import FOLLOW_SIGNALS, PLANNERS
from .entries import BASELINE, Entry, Player
from .identity import versions
from .overlap import count_overlap
from .run import Results
from .statistics import CONFIDENCE, count_worse, make_blocks, relative_change, saving_share

FORMAT = 1
COMPARED = ("cost", "emissions_kg", "footprint_kg", "total_cost")
OF_DEVICES = ("total_cost", "device_cost", "discomfort", "charge_mwh", "export_mwh", "stored_kg")
MEASURES = (
    *("cost", "emissions_kg", "footprint_kg"),
    *("bill", "regret", "comfort_violation", "emergency_mwh", "spill_mwh", "emergency_mvarh"),
    *("curtailment_mwh", "losses_mwh", "decision_seconds"),
    *OF_DEVICES,
)
Columns = Mapping[str, Floats]
"""Each measure by episode, with NaN for a failed one."""

_SIGNALS = {
    "intensity": "its bus's intensity",
    "marginal": "its bus's marginal emissions",
    "price": "its bus's price",
    "average": "the system's average intensity",
}
_KNOWS = {
    "nominal": "its own device",
    "random": "nothing",
    "proportional": "its own default plan, and its bus's or its pool's price, as published",
    "greedy": "its own device, and {signal}, as published",
    "iterative": "its own device, and {signal} in rounds with the operator",
    "kkt": "the network, every device and every user's objective",
    "social": "the network and every device",
}


def choose_reference(entries: Sequence[Entry], name: str | None = None) -> str | None:
    """The row whose saving counts as 100%: by default `social`, or else the first that plays it."""
    if name is not None:
        return check_choice("--reference", name, tuple(entry.name for entry in entries))
    social = [entry.name for entry in entries if entry.players[0].source == "social"]
    return "social" if "social" in social else next(iter(social), None)


def summarise(results: Results, reference: str | None) -> dict[str, Any]:
    trial = results.trial
    columns = {entry.name: by_episode(results, entry.players) for entry in results.entries}
    blocks = make_blocks(trial.scenario, trial.episodes)
    saved = "total_cost" if trial.scenario.has_device_cost else "cost"
    against = columns[BASELINE], None if reference is None else columns[reference], saved, blocks
    policies = {}
    for entry in results.entries:
        row = _figures(columns[entry.name], *against) | _account(results, entry.players)
        if len(entry.players) > 1:
            members = {
                p.source: _figures(by_episode(results, [p]), *against) for p in entry.players
            }
            row |= {"members": members, "spread": _spread(list(members.values()))}
        policies[entry.name] = row
    return {
        "format": FORMAT,
        "scenario": trial.scenario.name,
        "scenario_hash": trial.scenario_hash,
        "split": trial.split,
        "episodes": trial.episodes,
        "seed": trial.seed,
        "solver": trial.solver,
        "versions": versions(),
        "confidence": CONFIDENCE,
        "bootstrap_blocks": int(blocks.max()) + 1,
        "weeks": len({week_of(trial.scenario, episode) for episode in trial.episodes}),
        "baseline": BASELINE,
        "reference": reference,
        "saving_of": saved,
        "has_stores": trial.scenario.has_stores,
        "reused": results.reused,
        "played_again": results.played_again,
        "policies": policies,
    }


def total(result: Mapping[str, Any] | None, measure: str) -> float:
    """Over all users, where the measure is by user."""
    value = None if result is None else result[measure]
    parts = list(value.values()) if isinstance(value, Mapping) else [value]
    return float(np.array(parts, dtype=float).sum())


def by_episode(results: Results, players: Sequence[Player]) -> Columns:
    """A group's are its members' means."""
    played = [[outcome.result for outcome in results.outcomes[player]] for player in players]
    return {
        measure: np.mean([[total(result, measure) for result in row] for row in played], axis=0)
        for measure in MEASURES
    }


def _figures(
    own: Columns, baseline: Columns, reference: Columns | None, saved: str, blocks: Ints
) -> dict[str, Any]:
    """A failed episode leaves the means unknown: over the rest they would compare with nothing."""
    share = reference and saving_share(own[saved], baseline[saved], reference[saved], blocks)
    return {measure: float(own[measure].mean()) for measure in MEASURES} | {
        "finished": int((~np.isnan(own["cost"])).sum()),
        "change": {name: relative_change(own[name], baseline[name], blocks) for name in COMPARED},
        "episodes_worse": {name: count_worse(own[name], baseline[name]) for name in COMPARED},
        "saving_share": share,
    }


def _spread(members: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    values = {name: [member[name] for member in members] for name in COMPARED}
    if members[0]["saving_share"]:
        values["saving_share"] = [member["saving_share"]["value"] for member in members]
    return {
        name: {"std": np.std(each, ddof=1), "min": np.min(each), "max": np.max(each)}
        for name, each in values.items()
    }


def _account(results: Results, players: Sequence[Player]) -> dict[str, Any]:
    """What the policy knew, and all that went wrong."""
    failures, uncertified, certificates, fallbacks, foresight = [], [], 0, 0, players[0].foresight
    for player in players:
        for episode, outcome in zip(results.trial.episodes, results.outcomes[player], strict=True):
            label = results.trial.scenario.episode_labels[episode]
            where = {"policy": player.source, "episode": episode, "episode_label": label}
            if outcome.result is None:
                failures.append(where | {"error": outcome.error, "traceback": outcome.traceback})
                continue
            foresight |= outcome.result["foresight"]
            fallbacks += outcome.result["fallbacks"]
            found = (outcome.result["planning"] or {}).get("certificates", {})
            certificates += len(found)
            missed = {step: each for step, each in found.items() if not each["certified"]}
            uncertified += [where | {"step": int(step), **each} for step, each in missed.items()]
    return {
        "signal": players[0].signal if players[0].source in FOLLOW_SIGNALS else None,
        "replan": players[0].replan,
        "foresight": foresight,
        "knows": "; ".join(dict.fromkeys(_knows(player, foresight) for player in players)),
        **count_overlap([results.overlaps.get(player) for player in players]),
        "fallbacks": fallbacks,
        "kkt_solves": certificates,
        "certified": certificates - len(uncertified),
        "uncertified": uncertified,
        "failures": failures,
    }


def _knows(player: Player, foresight: bool) -> str:
    if player.source in _KNOWS:
        text = _KNOWS[player.source].format(signal=_SIGNALS[player.signal])
    elif player.is_imported:
        text = "its observations, and whatever it asks of the environment"
    else:
        header = load_policy(player.source).header
        text = "the global state" if header.central else "its own observations"
        text += "".join(f", with the {name} signal" for name in header.env_options.signals)
        text += ", and the schedule that it last announced" * header.announces
    if player.source in PLANNERS:
        future = "THE TRUE FUTURE" if foresight else "forecasts"
        return f"{text}; plans on {future} {'at every step' if player.replan else 'once a horizon'}"
    return f"{text}; saw THE TRUE FUTURE" if foresight else text
