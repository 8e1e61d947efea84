"""The DC lines of a pandapower net, with the losses that `runpp` gives them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cdr_env.readers.networks.dc_lines import Link
from cdr_env.readers.networks.pandapower_rows import NetRow, note, rows

SIDES = ("from", "to")


def read_dc_lines(net: Any, position: Mapping[int, int]) -> list[Link]:
    """Return the DC lines. Each sends one way only, given by the sign of its set point."""
    lines = running_dc_lines(net)
    note(
        [row for row in lines if row.number("p_mw") == 0 and "max_p_mw" in row.cells],
        "with p_mw at 0 it sends from to_bus to from_bus, as in runopp. For the other way, "
        "give p_mw any value above 0",
    )
    return [_link(row, position) for row in lines]


def running_dc_lines(net: Any) -> list[NetRow]:
    is_on = net.bus.in_service
    return [r for r in rows(net, "dcline") if all(is_on.at[r.cells[f"{s}_bus"]] for s in SIDES)]


def held_voltages(net: Any) -> Iterator[tuple[int, NetRow, float]]:
    """Yield the bus, row and set point of each DC line end that holds its bus's voltage."""
    for row in running_dc_lines(net):
        for side in SIDES:
            if row.cells.keys().isdisjoint(("max_p_mw", *_reactive_limits(side))):
                yield row.cells[f"{side}_bus"], row, row.number(f"vm_{side}_pu")


def _reactive_limits(side: str) -> tuple[str, str]:
    return f"min_q_{side}_mvar", f"max_q_{side}_mvar"


def _link(row: NetRow, position: Mapping[int, int]) -> Link:
    set_mw = row.number("p_mw")
    sides = SIDES if set_mw > 0 else SIDES[::-1]
    sender, receiver = (position[row.cells[f"{side}_bus"]] for side in sides)
    p_mw = (0.0, row.number("max_p_mw")) if "max_p_mw" in row.cells else (abs(set_mw),) * 2
    q_sender, q_receiver = (
        (row.number(low, -math.inf), row.number(high, math.inf))
        for low, high in map(_reactive_limits, sides)
    )
    losses = row.number("loss_mw"), row.number("loss_percent") / 100
    return Link(row.name, sender, receiver, p_mw, q_sender, q_receiver, *losses)
