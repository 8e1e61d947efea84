"""DC lines as a source gives them, and how they join the network."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cdr_env.arrays import Ints
from cdr_env.errors import InputError
from cdr_env.grid.network import DcLine, Network


class Link(NamedTuple):
    """A `DcLine` that is not yet a branch. Its limits may be infinite."""

    name: str
    from_bus: int
    to_bus: int
    p_mw: tuple[float, float]
    q_from_mvar: tuple[float, float]
    q_to_mvar: tuple[float, float]
    loss_mw: float
    loss_share: float

    @property
    def limits(self) -> tuple[tuple[float, float], ...]:
        return self.p_mw, self.q_from_mvar, self.q_to_mvar


def check_link(link: Link) -> None:
    lower, upper = np.transpose(link.limits)
    if link.from_bus == link.to_bus:
        raise InputError(f"{link.name}: both ends of this DC line are at one bus")
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise InputError(f"{link.name}: no power lies between a lower limit and its upper one")
    if not (0 <= link.loss_mw < np.inf and 0 <= link.loss_share < 1):
        raise InputError(
            f"{link.name}: expected a fixed loss of 0 MW or more, and a loss from 0 to under 100% "
            "of the power"
        )
    if link.loss_share and link.p_mw[0] < 0:
        raise InputError(
            f"{link.name}: a DC line that loses a share of its power would create power in reverse "
            "flow. Give it a lower limit of 0, and add a second line for the other direction"
        )


def with_links(
    network: Network, links: Sequence[Link], position: Ints, finite: Callable[[float], float]
) -> Network:
    """Add each as a branch without admittance. `position` maps its buses to the network's."""
    lines = []
    for branch, link in enumerate(links, network.n_branches):
        p_mw, q_from, q_to = ((finite(low), finite(high)) for low, high in link.limits)
        lines.append(DcLine(branch, *p_mw, link.loss_mw, link.loss_share, q_from, q_to))

    def padded(column: np.ndarray, value: float = 0.0) -> np.ndarray:
        return np.pad(column, (0, len(links)), constant_values=value)

    return replace(
        network,
        branch_names=(*network.branch_names, *(link.name for link in links)),
        from_bus=np.append(network.from_bus, position[[link.from_bus for link in links]]),
        to_bus=np.append(network.to_bus, position[[link.to_bus for link in links]]),
        y_ff=padded(network.y_ff),
        y_ft=padded(network.y_ft),
        y_tf=padded(network.y_tf),
        y_tt=padded(network.y_tt),
        rating_pu=padded(network.rating_pu, np.inf),
        angle_min_rad=padded(network.angle_min_rad, -np.inf),
        angle_max_rad=padded(network.angle_max_rad, np.inf),
        dc_lines=tuple(lines),
    )
