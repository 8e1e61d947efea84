"""One decision maker's problem (5), as a linear programme: a user's, or that of a pool's sites.

Its cost and its state are piecewise linear in the load. So each period's load is split into parts,
in each of which both are linear: charging, discharging into the site's own load, and exporting. A
plain load has the first alone. With a cost of shifting, a load "discharges" while it is below its
nominal load. Work left unmet is one more part, which makes up the state that is wanted. While each
part costs at least as much per unit of state as the next, an optimum fills them in order. Otherwise
it charges and discharges at once, which `loads` repairs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Record, Records
from cdr_env.compiled import entry
from cdr_env.devices.projection import (
    Part,
    ProjectionWorkspace,
    make_projection_workspace,
    project,
    project_loads,
)
from cdr_env.devices.viability import Corridor


class Role(IntEnum):
    CHARGE = 0
    DISCHARGE = 1
    EXPORT = 2
    UNMET = 3


class OwnerTerms(Record):
    """What holds for all the sites of one owner."""

    first_site: int
    sites: int
    state: float  # the first site's state, which is `share` of the owner's
    share: float
    wear_per_mwh: float  # or the cost of shifting
    unmet_price: float


@entry
def _project_loads(
    owners: Records[OwnerTerms],
    corridors: Records[Corridor],
    load_mw: Floats,
    workspace: ProjectionWorkspace,
) -> None:
    for owner in owners:
        first, end, periods = owner.first_site, owner.first_site + owner.sites, load_mw.shape[1]
        own_mw = load_mw[first:end]
        project_loads(corridors[first:end], owner.state, owner.share, own_mw, periods, workspace)


@entry
def _project_parts(
    owners: Records[OwnerTerms],
    stages: Records[Corridor],
    first_part: Ints,
    parts: Records[Records[Part]],
    workspace: ProjectionWorkspace,
) -> None:
    for k in range(len(owners)):
        first, count = first_part[k], first_part[k + 1] - first_part[k]
        for t in range(len(parts)):
            for j in range(count):
                workspace.parts[t, j] = parts[t, first + j]
        project(stages[k], owners[k].state, count, workspace)
        for t in range(len(parts)):
            for j in range(count):
                parts[t, first + j].value = workspace.parts[t, j].value


@dataclass(frozen=True, eq=False)
class Owners:
    """The linear programmes of several owners, side by side.

    Loads have shape (T, sites), and values of the parts, in MW, have shape (T, parts). Every method
    takes time that is linear in the number of owners.
    """

    terms: Records[OwnerTerms]
    corridors: Records[Corridor]
    """(sites, T)"""
    step_hours: float = 1.0

    def __iter__(self) -> Iterator["Owner"]:
        for k, (first, sites) in enumerate(self.terms[["first_site", "sites"]].tolist()):
            terms = self.terms[k : k + 1].copy()
            terms["first_site"] = 0
            own = self.corridors[first : first + sites]
            yield Owner(terms, own, self.step_hours, range(first, first + sites))

    @cached_property
    def parts(self) -> Records[Records[Part]]:
        """Each part's limits and gain, shape (T, parts)."""
        candidates, present = self._candidates
        return candidates[present].T.copy()

    @cached_property
    def roles(self) -> Ints:
        """The `Role` of each part."""
        return self._candidates[1].nonzero()[1]

    @cached_property
    def sites(self) -> Ints:
        """The site to which each part belongs. Unmet work belongs to its owner's last site."""
        return self._candidates[1].nonzero()[0]

    @cached_property
    def owner_of_site(self) -> Ints:
        return np.repeat(np.arange(len(self.terms)), self.terms["sites"])

    @cached_property
    def first_part(self) -> Ints:
        """The position of each owner's first part, and then the number of parts."""
        return np.searchsorted(self.sites, [*self.terms["first_site"], len(self.corridors)])

    @cached_property
    def idle_mw(self) -> Floats:
        """The loads at which all parts are zero."""
        return (self.corridors["idle_mw"] + self._unshifted_mw).T

    @cached_property
    def stages(self) -> Records[Corridor]:
        """The corridor of each owner's first site. Unmet work must make up the wanted state."""
        stages = self.corridors[self.terms["first_site"]]
        added = np.add.reduceat(
            self.corridors["gain"] * self._unshifted_mw, self.terms["first_site"]
        )
        stages["drift"] += self.terms["share"][:, None] * added
        if (priced := self.terms["unmet_price"] > 0).any():
            wanted = np.where(priced[:, None], stages["wanted_state"], np.nan)
            for limit in ("state_min", "state_max"):
                stages[limit] = np.fmax(stages[limit], wanted)
        return stages

    @cached_property
    def device_rates(self) -> Floats:
        """Each part's cost of wear or unmet work in $/MWh, shape (T, parts)."""
        owner = self.owner_of_site[self.sites]
        unmet = self.terms["unmet_price"][owner] * ~self._is_load
        rates = unmet - self.terms["wear_per_mwh"][owner] * self._gives
        return rates[None].repeat(len(self.parts), axis=0)

    def rates(self, imports: Floats, exports: Floats) -> Floats:
        """Return c of (5) in $/MWh, shape (T, parts), from the sites' import and export rates."""
        paid = np.where(self.roles == Role.EXPORT, exports[:, self.sites], imports[:, self.sites])
        return paid * self._is_load + self.device_rates

    def device_cost(self, load_mw: Floats) -> float:
        """Return the cost of wear and unmet work under these loads, in $."""
        if not self.device_rates[0].any():
            return 0.0
        return self.step_hours * float(np.sum(self.device_rates * self.split(load_mw)))

    def project(self, load_mw: Floats) -> Floats:
        """Return the nearest feasible loads, as the environment finds them."""
        loads, project_in_place = self._load_projection
        loads[...] = load_mw.T
        project_in_place()
        return loads.T.copy()

    def nearest(self, values: Floats, scale: Floats | None = None) -> Floats:
        """Return the feasible values of the parts that minimise Σ ((value - given) / scale)²."""
        if scale is None:
            parts, project_in_place = self._part_projection
            parts["value"] = values
            project_in_place()
            return parts["value"].copy()
        parts, project_in_place = self._scaled_part_projection
        parts["low"], parts["high"] = self.parts["low"] / scale, self.parts["high"] / scale
        parts["gain"], parts["value"] = self.parts["gain"] * scale, values / scale
        project_in_place()
        return parts["value"] * scale

    def split(self, load_mw: Floats) -> Floats:
        """Split loads into their parts, which are filled in order."""
        own = load_mw[:, self.sites] - self.idle_mw[:, self.sites] * (self.roles != Role.EXPORT)
        values = np.minimum(np.maximum(own, self.parts["low"]), self.parts["high"])
        if len(last := np.flatnonzero(~self._is_load)):
            owners, unmet = self.owner_of_site[self.sites[last]], self.parts[:, last]
            stages, effect = self.stages[owners].T, values * self.parts["gain"] * self._is_load
            added = np.add.reduceat(effect, self.first_part[:-1], axis=1)[:, owners]
            states = _follow(
                stages["retention"], added + stages["drift"], self.terms["state"][owners]
            )
            short = np.nan_to_num((stages["wanted_state"] - states) / unmet["gain"])
            values[:, last] = short.clip(unmet["low"], unmet["high"])
        return values

    def loads(self, values: Floats) -> Floats:
        """Return the loads that move the state as these parts do."""
        power, loss = values, self.corridors["discharge_loss"].T
        if len(self.roles) > len(self.corridors):
            effective = values * (self._is_load + loss[:, self.sites] * self._gives)
            power = np.add.reduceat(effective, np.flatnonzero(self.roles == Role.CHARGE), axis=1)
            power = np.where(power < 0, power / (1 + loss), power)
        at_least = np.maximum(self.idle_mw + power, self.corridors["p_min_mw"].T)
        return np.minimum(at_least, self.corridors["p_max_mw"].T)

    @cached_property
    def _unshifted_mw(self) -> Floats:
        has_cost = self.terms["wear_per_mwh"][self.owner_of_site, None] > 0
        return np.where(has_cost, self.corridors["unshifted_mw"], 0.0)

    @cached_property
    def _is_load(self) -> Bools:
        return self.roles != Role.UNMET

    @cached_property
    def _gives(self) -> Bools:
        return self._is_load & (self.roles != Role.CHARGE)

    @cached_property
    def _candidates(self) -> tuple[Records, Bools]:
        """A part for every site and role, shape (sites, roles, T), and which of them are in use."""
        stages, terms = self.corridors, self.terms[self.owner_of_site]
        parts = Part.zeros(len(stages), len(Role), stages.shape[1])
        idle, gain = self.idle_mw.T, terms["share"][:, None] * stages["gain"]
        for bound, limit_mw in (("low", stages["p_min_mw"]), ("high", stages["p_max_mw"])):
            parts[bound][:, Role.CHARGE] = np.maximum(limit_mw - idle, 0)
            parts[bound][:, Role.DISCHARGE] = np.minimum(np.maximum(limit_mw, 0), idle) - idle
            parts[bound][:, Role.EXPORT] = np.minimum(limit_mw, 0)
        parts["gain"] = (gain * (1 + stages["discharge_loss"]))[:, None]
        parts["gain"][:, Role.CHARGE] = gain
        if len(priced := self.terms[self.terms["unmet_price"] > 0]):
            first, last = stages[priced["first_site"]], priced["first_site"] + priced["sites"] - 1
            gain = parts["gain"][last, Role.UNMET] = priced["share"][:, None] * self.step_hours
            for bound, reach in (("low", "viable_max"), ("high", "viable_min")):
                short = np.nan_to_num(first["wanted_state"] - first[reach]).clip(0)
                parts[bound][last, Role.UNMET] = short / gain
        present = parts["low"].any(axis=2) | parts["high"].any(axis=2)
        present[:, Role.CHARGE] = True
        return parts, present

    @cached_property
    def _load_projection(self) -> tuple[Floats, Callable[[], None]]:
        loads, corridors = np.zeros(self.corridors.shape), np.ascontiguousarray(self.corridors)
        workspace = make_projection_workspace(corridors.shape[1], self.terms["sites"].max())
        return loads, _project_loads.bind(self.terms, corridors, loads, workspace)

    def _bind_part_projection(self) -> tuple[Records, Callable[[], None]]:
        parts = self.parts.copy()
        workspace = make_projection_workspace(len(parts), np.diff(self.first_part).max())
        return parts, _project_parts.bind(
            self.terms, self.stages, self.first_part, parts, workspace
        )

    _part_projection = cached_property(_bind_part_projection)
    _scaled_part_projection = cached_property(_bind_part_projection)

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if "projection" not in name}


@dataclass(frozen=True, eq=False)
class Owner(Owners):
    """The linear programme of one user, or of one pool."""

    users: range = range(1)
    """The positions of its sites among all the users."""

    @cached_property
    def feeds(self) -> Floats:
        """The matrix (parts, sites) for which the loads are `idle_mw + values @ feeds`."""
        return np.eye(len(self.users))[self.sites] * self._is_load[:, None]

    def constraints(self) -> tuple[Floats, Floats]:
        """Return A and b of (5) for `values.ravel()`. Each row's largest coefficient is 1."""
        stages, parts = self.stages[0], self.parts
        identity, adds = np.eye(parts.size), np.repeat(np.eye(len(parts)), parts.shape[1], axis=1)
        effect = _follow(stages["retention"], adds * parts["gain"].ravel(), 0.0)
        unforced = _follow(stages["retention"], stages["drift"], self.terms["state"][0])
        a = np.vstack([identity, -identity, effect, -effect])  # the state is effect v + unforced
        above, below = stages["state_max"] - unforced, unforced - stages["state_min"]
        b = np.concatenate([parts["high"].ravel(), -parts["low"].ravel(), above, below])
        size = np.abs(a).max(axis=1)
        real = np.isfinite(b) & (size > 0)
        return a[real] / size[real, None], b[real] / size[real]


def _follow(retention: Floats, added: Floats, before: float | Floats) -> Floats:
    """Return the state at the end of each period, if each adds `added` to what it retains."""
    states = np.zeros(added.shape)
    for t in range(len(states)):
        before = states[t] = retention[t] * before + added[t]
    return states
