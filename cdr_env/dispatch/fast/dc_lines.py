"""DC lines. Each end is a row of the generators' table, which gives it its reactive power.

The to end's P is what the line delivers. The from end's is pinned at minus the fixed loss that it
covers, and its bus gives up `intake` × P as well. So P answers to λ_to - intake × λ_from, and
eliminating it ties the two buses' prices, on the block of the line's own branch.
"""

from cdr_env.dispatch.fast.lanes import lanewise
from cdr_env.dispatch.fast.structure import DcLineData
from cdr_env.dispatch.fast.tables import Block, Bus, Output


@lanewise
def add_dc_line(line: DcLineData, end: Output, source: Bus, block: Block) -> None:
    end.residual[0] += line.intake * source.x[2]
    source.residual[2] += line.intake * end.x[0]
    source.pivot[2, 2] -= line.intake * line.intake * end.inverse_curvature[0]
    block.value[2, 2] += line.intake * end.inverse_curvature[0]


@lanewise
def fold_dc_line(line: DcLineData, end: Output, source: Bus) -> None:
    source.dx[2] -= line.intake * end.inverse_curvature[0] * end.dx[0]


@lanewise
def recover_dc_line(line: DcLineData, end: Output, source: Bus) -> None:
    """Before `recover_generator`."""
    end.dx[0] -= line.intake * source.dx[2]
