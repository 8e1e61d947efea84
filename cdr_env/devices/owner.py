"""One decision maker's problem (5), as a linear programme: a user's, or that of a pool's sites.

Its cost and its state are piecewise linear in the load. So each period's load is split into parts,
in each of which both are linear: charging, discharging into the site's own load, and exporting. A
plain load has the first alone. Work left unmet is one more part, which makes up the state that is
wanted. While each part costs at least as much per unit of state as the next, an optimum fills them
in order. Otherwise it charges and discharges at once, which `loads` repairs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from cdr_env.arrays import Floats, Ints, Records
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


@entry
def _project(
    corridors: Records[Corridor],
    state: float,
    share: float,
    load_mw: Floats,
    workspace: ProjectionWorkspace,
) -> None:
    """Project the loads or, if none are given, the parts in `workspace`."""
    if len(load_mw):
        project_loads(corridors, state, share, load_mw, load_mw.shape[1], workspace)
    else:
        project(corridors[0], state, workspace.parts.shape[1], workspace)


@dataclass(frozen=True, eq=False)
class Owner:
    """A user or a pool, as an optimiser sees it.

    Loads have shape (T, sites). Values of the parts, in MW, have shape (T, parts).
    """

    users: range
    """Its sites' positions among the users."""
    corridors: Records[Corridor]
    """(sites, T)"""
    state: float
    """The first site's state, which is `share` of the owner's state."""
    share: float = 1.0
    wear_per_mwh: float = 0.0
    unmet_price: float = 0.0
    step_hours: float = 1.0

    @cached_property
    def parts(self) -> Records[Part]:
        """Return each part's limits and gain, shape (T, parts)."""
        return np.stack([part for _, _, part in self._layout], axis=1)  # type: ignore[return-value]

    @cached_property
    def roles(self) -> Ints:
        return np.array([role for role, _, _ in self._layout])

    @cached_property
    def sites(self) -> list[int]:
        """Return the site to which each part belongs."""
        return [site for _, site, _ in self._layout]

    @cached_property
    def feeds(self) -> Floats:
        """Return the matrix (parts, sites) for which the loads are `idle_mw + values @ feeds`."""
        return np.eye(len(self.users))[self.sites] * (self.roles != Role.UNMET)[:, None]

    @property
    def idle_mw(self) -> Floats:
        return self.corridors["idle_mw"].T

    @property
    def device_rates(self) -> Floats:
        """Return each part's cost of wear or unmet work in $/MWh, shape (T, parts)."""
        wear = -self.wear_per_mwh * ((self.roles == Role.DISCHARGE) | (self.roles == Role.EXPORT))
        unmet = self.unmet_price * (self.roles == Role.UNMET)
        return np.broadcast_to(wear + unmet, self.parts.shape)

    def rates(self, imports: Floats, exports: Floats) -> Floats:
        """Return c of (5) in $/MWh, shape (T, parts), from the sites' import and export rates."""
        paid = np.where(self.roles == Role.EXPORT, exports @ self.feeds.T, imports @ self.feeds.T)
        return paid + self.device_rates

    def device_cost(self, load_mw: Floats) -> float:
        """Return the cost of wear and unmet work under these loads, in $."""
        return self.step_hours * float(np.sum(self.device_rates * self.split(load_mw)))

    def constraints(self) -> tuple[Floats, Floats]:
        """Return A and b of (5) for `values.ravel()`. Each row's largest coefficient is 1."""
        stages, parts = self.stages, self.parts
        identity, adds = np.eye(parts.size), np.repeat(np.eye(len(parts)), parts.shape[1], axis=1)
        effect = self._follow(adds * parts["gain"].ravel(), 0.0)  # x = effect v + unforced
        unforced = self._follow(stages["drift"], self.state)
        a = np.vstack([identity, -identity, effect, -effect])
        above, below = stages["state_max"] - unforced, unforced - stages["state_min"]
        b = np.concatenate([parts["high"].ravel(), -parts["low"].ravel(), above, below])
        size = np.abs(a).max(axis=1)
        real = np.isfinite(b) & (size > 0)
        return a[real] / size[real, None], b[real] / size[real]

    def project(self, load_mw: Floats) -> Floats:
        """Return the nearest feasible loads, as the environment finds them."""
        loads, workspace = (
            np.array(load_mw.T, np.float64, order="C"),
            make_projection_workspace(*self.idle_mw.shape),
        )
        _project(np.ascontiguousarray(self.corridors), self.state, self.share, loads, workspace)
        return loads.T

    def nearest(self, values: Floats) -> Floats:
        """Return the nearest feasible values of the parts."""
        parts, call = self._projection
        parts["value"] = values
        call()
        return parts["value"].copy()

    def split(self, load_mw: Floats) -> Floats:
        """Split loads into their parts, which are filled in order."""
        meter, idle = load_mw @ self.feeds.T, self.idle_mw @ self.feeds.T
        own = np.where(self.roles == Role.EXPORT, meter, meter - idle)
        values = own.clip(self.parts["low"], self.parts["high"])
        if self.roles[-1] == Role.UNMET:
            first, unmet = self.corridors[0], self.parts[:, -1]
            added = (values * self.parts["gain"])[:, :-1].sum(axis=1) + first["drift"]
            short = (first["wanted_state"] - self._follow(added, self.state)) / unmet["gain"]
            values[:, -1] = np.nan_to_num(short).clip(unmet["low"], unmet["high"])
        return values

    def loads(self, values: Floats) -> Floats:
        """Return the loads that move the state as these parts do."""
        loss = self.corridors["discharge_loss"].T
        power = (values * (1 + (loss @ self.feeds.T) * (self.roles != Role.CHARGE))) @ self.feeds
        load_mw = self.idle_mw + np.where(power < 0, power / (1 + loss), power)
        return load_mw.clip(self.corridors["p_min_mw"].T, self.corridors["p_max_mw"].T)

    @cached_property
    def _layout(self) -> list[tuple[Role, int, Records[Part]]]:
        layout = []

        def add(role: Role, site: int, low: Floats, high: Floats, gain: Floats) -> None:
            part = Part.zeros(len(gain))
            part["low"], part["high"], part["gain"] = low, high, gain
            if role == Role.CHARGE or low.any() or high.any():
                layout.append((role, site, part))

        for site, stages in enumerate(self.corridors):
            limits, idle = np.array([stages["p_min_mw"], stages["p_max_mw"]]), stages["idle_mw"]
            gain = self.share * stages["gain"]
            lossy_gain = gain * (1 + stages["discharge_loss"])
            for role, (low, high), effect in (
                (Role.CHARGE, np.maximum(limits - idle, 0), gain),
                (Role.DISCHARGE, limits.clip(0, idle) - idle, lossy_gain),
                (Role.EXPORT, np.minimum(limits, 0), lossy_gain),
            ):
                add(role, site, low, high, effect)
        if self.unmet_price:
            first, gain = self.corridors[0], np.full(len(idle), self.share * self.step_hours)
            ends = first["wanted_state"] - np.array([first["viable_max"], first["viable_min"]])
            low, high = np.nan_to_num(ends).clip(0) / gain
            add(Role.UNMET, 0, low, high, gain)
        return layout

    @cached_property
    def stages(self) -> Corridor:
        """Return the first site's corridor, in which unmet work must make up the wanted state."""
        stages = self.corridors[0].copy()
        if self.roles[-1] == Role.UNMET:
            for limit in ("state_min", "state_max"):
                stages[limit] = np.fmax(stages[limit], stages["wanted_state"])
        return stages

    @cached_property
    def _projection(self) -> tuple[Records[Part], Callable[[], None]]:
        workspace = make_projection_workspace(*self.parts.shape)
        workspace.parts[...] = self.parts
        return workspace.parts, _project.bind(
            self.stages[None], self.state, 1.0, np.zeros((0, 0)), workspace
        )

    def _follow(self, added: Floats, before: float | Floats) -> Floats:
        """Return the state at the end of each period, if each adds `added` to what it retains."""
        states = np.zeros(added.shape)
        for t, retention in enumerate(self.corridors["retention"][0]):
            before = states[t] = retention * before + added[t]
        return states

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "_projection"}
