"""The rows of a benchmark, read from a list such as `nominal,social+replan,ppo=runs/seed*`."""

import copy
import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from cdr_env import Policy, Scenario
from cdr_env.errors import InputError
from cdr_env.simulation.options import SIGNALS

from ..policies.learned import is_learned
from ..policies.registry import PLANNERS, make_policy, own_first
from ..policies.shipped import shipped_name

BASELINE = "nominal"
FLAGS = ("replan", "foresight")
TASK = "{task}"
"""In a suite it stands for each task's name, so that a row's policy can differ by task."""


@dataclass(frozen=True)
class Player:
    """The arguments of `make_policy`."""

    source: str
    signal: str = "intensity"
    replan: bool = False
    foresight: bool = False

    @property
    def label(self) -> str:
        """As `--policies` takes it."""
        options = [flag for flag in FLAGS if getattr(self, flag)]
        return "+".join([self.source, *[self.signal] * (self.signal != "intensity"), *options])

    @property
    def is_imported(self) -> bool:
        return ":" in self.source and not is_learned(self.source)

    def make(self, solver: str) -> Policy:
        flags = {"replan": self.replan, "foresight": self.foresight}
        policy = make_policy(self.source, signal=self.signal, solver=solver, **flags)
        if self.is_imported:  # it may be the module's one instance, which would remember episodes
            with suppress(Exception):  # not everything can be copied
                return copy.deepcopy(policy)
        return policy


@dataclass(frozen=True)
class Entry:
    """One row: a policy, or a group of them, such as the seeds of one training command."""

    name: str
    players: tuple[Player, ...]


def read_entries(
    policies: str, replan: bool = False, foresight: bool = False, task: str = TASK
) -> list[Entry]:
    """`replan` and `foresight` apply to every planner. The baseline is added if it is missing."""
    groups: dict[str, list[Player]] = {}
    for item in policies.split(","):
        name, players = _read_item(item.strip(), task)
        for player in players:
            if player.source in PLANNERS:
                player = replace(
                    player, replan=player.replan or replan, foresight=player.foresight or foresight
                )
            if player in groups.setdefault(name, []):
                raise InputError(f"--policies: {player.source} is given twice as {name}")
            groups[name].append(player)

    sources = {player.source for players in groups.values() for player in players}
    for flag, given in zip(FLAGS, (replan, foresight), strict=True):
        if given and sources.isdisjoint(PLANNERS):
            raise InputError(f"--{flag}: applies to {', '.join(PLANNERS)}, and none is listed")
    if BASELINE not in groups:
        groups = {BASELINE: [Player(BASELINE)], **groups}
    if groups[BASELINE] != [Player(BASELINE)]:
        raise InputError(f"--policies: the name {BASELINE} is kept for the policy of that name")
    for name, players in groups.items():
        if len({replace(player, source="") for player in players}) > 1:
            raise InputError(f"--policies: expected the same options for every member of {name}")
    return [Entry(name, tuple(players)) for name, players in groups.items()]


def for_scenario(entries: Sequence[Entry], scenario: Scenario) -> list[Entry]:
    """With the one file that `shipped` stands for here."""

    def resolved(player: Player) -> Player:
        is_shipped = player.source == "shipped"
        return replace(player, source=shipped_name(scenario)) if is_shipped else player

    return [Entry(entry.name, tuple(map(resolved, entry.players))) for entry in entries]


def _read_item(item: str, task: str) -> tuple[str, list[Player]]:
    """`[name=]policy[+option...]`. A path that exists is taken whole, whatever it contains."""
    name, equals, rest = item.partition("=")
    if not equals or os.path.exists(item) or "/" in name or os.sep in name:
        name = rest = item
    if not name or not rest:
        raise InputError(f"--policies: expected policy or name=policy between commas, got {item!r}")
    player = _read_options(rest.replace(TASK, task))
    if os.path.exists(player.source) or not glob.has_magic(player.source):
        return name, [player]
    paths = sorted(glob.glob(os.path.expanduser(player.source)))
    if not paths:
        raise InputError(f"--policies: no file or folder matches {player.source}")
    return name, [replace(player, source=path) for path in paths]


def _read_options(text: str) -> Player:
    source, options = text, []
    while not os.path.exists(source) and source.rpartition("+")[2] in (*FLAGS, *SIGNALS):
        if "+" not in source:
            break
        source, _, option = source.rpartition("+")
        options.append(option)
    if "+" in source and not glob.glob(source) and not os.path.exists(source):
        known = ", ".join((*FLAGS, *SIGNALS))
        raise InputError(f"--policies: {text} is no file, so expected one of {known} after each +")
    signals = [option for option in options if option in SIGNALS]
    if len(signals) > 1:
        raise InputError(f"--policies: expected one signal at most, got {text}")
    signal = signals[0] if signals else "intensity"
    return Player(own_first(source), signal, "replan" in options, "foresight" in options)
