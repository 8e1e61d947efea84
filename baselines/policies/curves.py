"""Learning curves: how a policy did on the validation episodes as it was trained."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from pydantic import BaseModel

from cdr_env.readers.text import read_text
from cdr_env.scenario.parse import at, parse

from ..output import write_csv


class CurvePoint(BaseModel, frozen=True, allow_inf_nan=False):
    """One validation. The last five are means per episode."""

    seed: int
    steps: int
    cpu_seconds: float
    objective: float
    """What the best policy is chosen by, in $. Lower is better."""
    reward: float
    cost: float
    emissions_kg: float
    footprint_kg: float


def write_curves(path: Path, points: Iterable[CurvePoint]) -> None:
    write_csv(path, [CurvePoint.model_fields, *(point.model_dump().values() for point in points)])


def read_curves(path: Path) -> list[CurvePoint]:
    rows = csv.DictReader(io.StringIO(read_text(path, 2**24)))
    with at(str(path)):
        return [parse(CurvePoint, row) for row in rows]
