"""Carbon flow with losses, equation (1).

A bus mixes what flows into it, so its intensity follows from those of the buses that send to it.
Most buses can therefore be settled one by one, downstream. What is left lies on or below a
directed cycle, and is solved as a linear system.

An inflow is measured at the receiving end, so a branch's loss carries its sender's intensity.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats, Ints, Record, Records
from cdr_env.compiled import entry, inline, kernel
from cdr_env.errors import InputError

IDLE_SHARE = 1e-7
"""A bus or branch that carries less than this share of all generation carries no power."""


class BranchEnd(Record):
    """One end of a branch, seen from the bus at that end."""

    branch: int
    neighbour: int  # the bus at the other end
    is_from: int


class Inflow(Record):
    """What has arrived at one bus so far."""

    power: float
    carbon: float
    waiting: int  # how many of the buses that send to it are not settled yet
    slot: int  # its row in the linear system for cycles


class Tracer(NamedTuple):
    """A network's graph, and the workspace to trace one period on it."""

    first_end: Ints  # bus i's branch ends are ends[first_end[i] : first_end[i + 1]]
    ends: Records[BranchEnd]
    mix: Records[Inflow]
    queue: Ints
    loop_flow: Floats  # the linear system; its pages are touched only if there is a cycle


def make_tracer(n_buses: int, from_bus: Ints, to_bus: Ints, looped: int) -> Tracer:
    """Make a tracer that can handle up to `looped` buses on or downstream of a cycle."""
    bus = np.concatenate([from_bus, to_bus])
    ends = BranchEnd.zeros(len(bus))
    ends["branch"] = np.tile(np.arange(len(from_bus)), 2)
    ends["neighbour"] = np.concatenate([to_bus, from_bus])
    ends["is_from"][: len(from_bus)] = 1
    order = np.argsort(bus, kind="stable")
    first_end = np.searchsorted(bus[order], np.arange(n_buses + 1)).astype(np.int64)
    mix, queue = Inflow.zeros(n_buses), np.zeros(n_buses, np.int64)
    return Tracer(first_end, ends[order], mix, queue, np.empty(looped**2))


@kernel
def trace(tracer: Tracer, p_from: Floats, p_to: Floats, on: Floats, intensity: Floats) -> int:
    """Fill `intensity`, given the generation and its carbon in `tracer.mix`.

    `on` is 0 for a branch that is out of service, which must have no flow, and 1 for any other.

    Returns 0 or, if the tracer is too small, the `looped` that it would have needed.
    """
    total = 0.0
    for i in range(len(intensity)):
        total += tracer.mix[i].power
        intensity[i] = np.nan
    idle = IDLE_SHARE * total
    looped = len(intensity) - _settle_downstream(tracer, p_from, p_to, idle, intensity)
    if looped**2 > len(tracer.loop_flow):
        return looped
    if looped:
        _settle_cycles(tracer, p_from, p_to, idle, intensity)
    _settle_idle(tracer, on, intensity)
    return 0


@inline
def received(end: BranchEnd, p_from: Floats, p_to: Floats) -> float:
    """Return the power that a branch delivers at this end."""
    return -p_from[end.branch] if end.is_from else -p_to[end.branch]


@kernel
def _settle_downstream(
    tracer: Tracer, p_from: Floats, p_to: Floats, idle: float, intensity: Floats
) -> int:
    """Settle each bus whose senders are all settled. Returns the number of such buses."""
    first_end, ends, mix, queue = tracer.first_end, tracer.ends, tracer.mix, tracer.queue
    queued = 0
    for i in range(len(mix)):
        waiting = 0
        for e in range(first_end[i], first_end[i + 1]):
            waiting += received(ends[e], p_from, p_to) > idle
        mix[i].waiting = waiting
        queue[queued] = i
        queued += waiting == 0
    settled = 0
    while settled < queued:
        i = queue[settled]
        settled += 1
        carries_power = mix[i].power > idle
        if carries_power:
            intensity[i] = mix[i].carbon / mix[i].power
        for e in range(first_end[i], first_end[i + 1]):
            delivered = received(ends[e], p_to, p_from)  # at the branch's other end
            if delivered > idle:
                receiver = mix[ends[e].neighbour]
                if carries_power:
                    receiver.power += delivered
                    receiver.carbon += delivered * intensity[i]
                receiver.waiting -= 1
                if receiver.waiting == 0:
                    queue[queued] = ends[e].neighbour
                    queued += 1
    return settled


@kernel
def _settle_cycles(
    tracer: Tracer, p_from: Floats, p_to: Floats, idle: float, intensity: Floats
) -> None:
    """Gaussian elimination on the buses still waiting, in a form that never subtracts."""
    first_end, ends, mix = tracer.first_end, tracer.ends, tracer.mix
    buses, flow, n = tracer.queue, tracer.loop_flow, 0
    for i in range(len(mix)):
        if mix[i].waiting:
            buses[n], mix[i].slot = i, n
            n += 1
    for k in range(n):  # flow[k n + j] enters the k-th of these buses from the j-th
        for j in range(n):
            flow[k * n + j] = 0.0
        for e in range(first_end[buses[k]], first_end[buses[k] + 1]):
            sender, arriving = mix[ends[e].neighbour], received(ends[e], p_from, p_to)
            if sender.waiting and arriving > idle:
                flow[k * n + sender.slot] += arriving
    for k in range(n):  # pass each bus's own sources on to the buses that it feeds
        inflow = mix[buses[k]].power
        for j in range(k + 1, n):
            inflow += flow[k * n + j]
        for i in range(k + 1, n):
            if flow[i * n + k] > 0 and inflow > idle:
                share = flow[i * n + k] / inflow
                mix[buses[i]].power += share * mix[buses[k]].power
                mix[buses[i]].carbon += share * mix[buses[k]].carbon
                for j in range(k + 1, n):
                    flow[i * n + j] += share * flow[k * n + j]
    for k in range(n - 1, -1, -1):
        power, carbon = mix[buses[k]].power, mix[buses[k]].carbon
        for j in range(k + 1, n):
            if not np.isnan(intensity[buses[j]]):
                power += flow[k * n + j]
                carbon += flow[k * n + j] * intensity[buses[j]]
        if power > idle:
            intensity[buses[k]] = carbon / power


@kernel
def _settle_idle(tracer: Tracer, on: Floats, intensity: Floats) -> None:
    """Give each bus without power the mean over its branches in service, nearest buses first."""
    first_end, ends, mix, queue = tracer.first_end, tracer.ends, tracer.mix, tracer.queue
    found = 1
    while found:
        found = 0
        for i in range(len(mix)):
            if np.isnan(intensity[i]):
                total, count = 0.0, 0
                for e in range(first_end[i], first_end[i + 1]):
                    if on[ends[e].branch] and not np.isnan(intensity[ends[e].neighbour]):
                        total += intensity[ends[e].neighbour]
                        count += 1
                if count:
                    queue[found], mix[i].carbon = i, total / count
                    found += 1
        for k in range(found):
            intensity[queue[k]] = mix[queue[k]].carbon
    for i in range(len(mix)):
        if np.isnan(intensity[i]):
            intensity[i] = 0.0


@entry
def _trace(tracer: Tracer, p_from: Floats, p_to: Floats, on: Floats, intensity: Floats) -> int:
    return trace(tracer, p_from, p_to, on, intensity)


def carbon_intensity(
    n_buses: int,
    from_bus: ArrayLike,
    to_bus: ArrayLike,
    p_from_mw: ArrayLike,
    p_to_mw: ArrayLike,
    gen_bus: ArrayLike,
    p_gen_mw: ArrayLike,
    emission_factor: ArrayLike,
) -> Floats:
    """Trace carbon through a solved power flow, by equation (1) with losses.

    A bus that carries no power takes the mean of its neighbours' intensities, and an island
    without power takes 0.

    Args:
        n_buses: The number of buses. Buses are named by their positions, from 0.
        from_bus: The bus at each branch's from end, shape (branches,).
        to_bus: The bus at each branch's to end, shape (branches,).
        p_from_mw: The power that enters each branch at its from end, shape (branches,).
        p_to_mw: The power that enters at its to end, which is negative if power leaves there.
        gen_bus: Each generator's bus, shape (generators,).
        p_gen_mw: Each generator's output. One with a negative output counts as a load.
        emission_factor: Each generator's emissions per unit of energy, such as kg/MWh.

    Returns:
        Each bus's intensity, shape (n_buses,), in the unit of `emission_factor`.

    Raises:
        InputError: An array has the wrong length, an unknown bus or a value that is not finite.
    """
    if not isinstance(n_buses, int | np.integer) or n_buses < 1:
        raise InputError(f"n_buses: expected a positive integer, got {n_buses!r}")
    senders = _positions("from_bus", from_bus, n_buses)
    receivers = _positions("to_bus", to_bus, n_buses, len(senders))
    p_from = _numbers("p_from_mw", p_from_mw, len(senders))
    p_to = _numbers("p_to_mw", p_to_mw, len(senders))
    sites = _positions("gen_bus", gen_bus, n_buses)
    output = np.maximum(_numbers("p_gen_mw", p_gen_mw, len(sites)), 0.0)
    factor = _numbers("emission_factor", emission_factor, len(sites))

    intensity, looped = np.empty(n_buses), 0
    while True:
        tracer = make_tracer(n_buses, senders, receivers, looped)
        tracer.mix["power"] = np.bincount(sites, output, n_buses)
        tracer.mix["carbon"] = np.bincount(sites, output * factor, n_buses)
        if not (looped := _trace(tracer, p_from, p_to, np.ones(len(senders)), intensity)):
            return intensity


def _numbers(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected numbers ({error})") from None
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "one dimension" if length is None else f"shape ({length},)"
        raise InputError(f"{name}: expected {wanted}, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: entry {np.argmin(np.isfinite(array))} is not a finite number")
    return array


def _positions(name: str, values: ArrayLike, n_buses: int, length: int | None = None) -> Ints:
    array = _numbers(name, values, length)
    wrong = array[(array < 0) | (array >= n_buses) | (array % 1 != 0)]
    if len(wrong):
        raise InputError(f"{name}: expected bus positions 0 to {n_buses - 1}, got {wrong[0]:g}")
    return array.astype(np.int64)
