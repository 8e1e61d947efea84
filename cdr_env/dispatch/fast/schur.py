"""The ties between periods, solved through a banded Schur complement.

The horizon's matrix is block diagonal by period, but for the rows of ramp limits and states. Those
act on a few variables of each period, its `borders`. With the periods eliminated, the borders take
the step z - S y, where y is the step in the multipliers that act on them. A ramp limit of weight W
acts on its generator in two periods, with opposite signs, and a state acts with Δν on each of its
borders. With E for those signs, and A for retention[t] x[t-1] - x[t], what remains is

    (W⁻¹ + E S Eᵀ) y - A Δx = E z + mismatch,    -Aᵀ y - D Δx = the residual of x.

W⁻¹ is zero in a state's row, and D holds the weights of the states' limits. Eliminating Δx first
would divide by D, which is all but zero. In the order of time, y before Δx, no pivot is a
difference.

A ramp limit whose weight is too small to change the step is left out of the system, though not out
of the residuals, so the system is small, and the optimum is the same.
"""

from cdr_env.compiled import inline, kernel
from cdr_env.dispatch.fast import borders
from cdr_env.dispatch.fast.band import factorise_band, solve_band
from cdr_env.dispatch.fast.lanes import LANES, lane_of
from cdr_env.dispatch.fast.layout import SchurRow, Work
from cdr_env.dispatch.fast.structure import Structure

RAMP, MULTIPLIER, LEVEL = range(3)
"""A row belongs to the step in a ramp limit's multiplier, to a state's Δν, or to a state's Δx."""
NEGLIGIBLE = 0.05
"""The largest share by which leaving a limit out of the system can change a generator's step."""
BINDING = 1e8
"""With emergency variables, a limit of this weight is kept even if its generator cannot move. Its
multiplier is then large and not unique, and would drift apart from those of the output's limits."""
LEAST_DIAGONAL = 1e-13
"""Keeps a state's row regular when all of its flexible loads are pinned."""


@inline
def _matters(work: Work, slot: int, r: int, g: int) -> bool:
    (k, lane), (k0, lane0) = lane_of(slot), lane_of(slot - 1)
    response = (
        work.generator[k, g].inverse_curvature[0, lane]
        + work.generator[k0, g].inverse_curvature[0, lane0]
    )
    weight = work.ramp[k, r].applies[lane] * work.ramp[k, r].weight[lane]
    return weight * response > NEGLIGIBLE or (work.counts.elastic > 0 and weight > BINDING)


@inline
def _set(
    row: SchurRow, kind: int, slot: int, element: int, first: int, border: int, end: int
) -> None:
    row.kind, row.slot, row.element, row.first = kind, slot, element, first
    row.border, row.end_border = border, end


@inline
def _choose_rows(structure: Structure, work: Work) -> int:
    rows, involved = work.schur.rows, work.schur.involved
    ramps, states = len(structure.ramped), len(structure.state)
    for k in range(work.counts.packs):
        for p in range(len(structure.path)):
            involved[k, p] = p >= ramps
    count = first_before = 0
    for slot in range(work.counts.periods):
        first_now = count
        for r in range(ramps if slot else 0):
            if _matters(work, slot, r, structure.ramped[r]):
                _set(rows[count], RAMP, slot, r, first_before, r, r + 1)
                involved[slot // LANES, r] = involved[(slot - 1) // LANES, r] = True
                count += 1
        for s in range(states):
            data, first = structure.state[s], max(first_now - states + s, 0) if slot else 0
            _set(rows[count + s], MULTIPLIER, slot, s, first, data.border, data.end_border)
            _set(rows[count + states + s], LEVEL, slot, s, count + s, 0, 0)
        count += 2 * states
        work.schur.is_coupled[slot], first_before = count > first_now, first_now
    return count


@inline
def _entry(work: Work, row: SchurRow, other: SchurRow) -> float:
    """Return the entry of E S Eᵀ for two rows, of which `other` is not the later."""
    total, response = 0.0, work.schur.response
    now = 1.0 if row.slot == other.slot else 0.0
    before = 0.0 if row.kind != RAMP else now if other.kind == RAMP and now else now - 1.0
    for p in range(row.border, row.end_border):
        for q in range(other.border, other.end_border):
            if now:
                total += response[row.slot, p, q]
            if before:
                total += before * response[row.slot - 1, p, q]
    return total


@inline
def _fill_band(work: Work) -> None:
    rows, band, states = work.schur.rows, work.schur.band, work.state.shape[1]
    for a in range(work.counts.schur_rows):
        row = rows[a]
        k, lane = lane_of(row.slot)
        for b in range(row.first, a + 1):
            band[a, a - b] = _entry(work, row, rows[b])
        if row.kind == RAMP:
            band[a, 0] += 1.0 / work.ramp[k, row.element].weight[lane]
        elif row.kind == LEVEL:
            band[a, 0], band[a, states] = -work.state[k, row.element].weight[lane], 1.0
        else:
            band[a, 0] += LEAST_DIAGONAL
            if row.slot:
                band[a, a - row.first] = -work.state[k, row.element].retention[lane]


@kernel
def solve_coupled(structure: Structure, work: Work, refactorise: bool) -> None:
    """Between forward and backward substitution, solve for y and apply it to the periods."""
    schur, counts = work.schur, work.counts
    if refactorise:
        counts.schur_rows = _choose_rows(structure, work)
    rows = schur.rows[: counts.schur_rows]
    if not len(rows):
        return
    for k in range(counts.packs):
        borders.open_borders(structure, work, k)
        if refactorise:
            borders.find_responses(structure, work, k)
        borders.find_free_steps(structure, work, k)
    if refactorise:
        _fill_band(work)
        factorise_band(rows, schur.band)
    for row in rows:
        _gather(work, row)
    solve_band(rows, schur.band)
    for row in rows:
        _scatter(work, row)
    for k in range(counts.packs):
        borders.apply_multipliers(structure, work, k)


@inline
def _gather(work: Work, row: SchurRow) -> None:
    (k, lane), border = lane_of(row.slot), work.schur.border
    if row.kind == RAMP:
        k0, lane0 = lane_of(row.slot - 1)
        row.value = -border[k0, row.border].step[lane0]
    else:
        row.value = work.state[k, row.element].dx[1 if row.kind == LEVEL else 2, lane]
    for p in range(row.border, row.end_border):
        row.value += border[k, p].step[lane]


@inline
def _scatter(work: Work, row: SchurRow) -> None:
    (k, lane), border = lane_of(row.slot), work.schur.border
    if row.kind == RAMP:
        k0, lane0 = lane_of(row.slot - 1)
        border[k0, row.border].multiplier[lane0] -= row.value
    else:
        work.state[k, row.element].dx[1 if row.kind == LEVEL else 2, lane] = row.value
    for p in range(row.border, row.end_border):
        border[k, p].multiplier[lane] += row.value


@inline
def recover_ramp_steps(work: Work) -> None:
    """Find coupled ramps' steps from y, since a large weight would magnify rounding in ΔP."""
    for row in work.schur.rows[: work.counts.schur_rows]:
        if row.kind == RAMP:
            k, lane = lane_of(row.slot)
            ramp = work.ramp[k, row.element]
            ramp.dx[0, lane] = row.value / ramp.weight[lane]


@inline
def count_excess(work: Work) -> int:
    """Return the count of the whole system's negative eigenvalues, beyond one for each equation.

    A negative pivot here, other than the one that each Δx has, makes up for one in a period's own.
    """
    total = 0
    for slot in range(work.counts.periods):
        k, lane = lane_of(slot)
        own = int(work.pack[k].negatives[lane]) - 2 * work.bus.shape[1] + work.state.shape[1]
        work.status[work.period[slot]].excess, total = own, total + own
    for a in range(work.counts.schur_rows):
        if work.schur.band[a, 0] < 0:
            work.status[work.period[work.schur.rows[a].slot]].excess -= 1
            total -= 1
    return total
