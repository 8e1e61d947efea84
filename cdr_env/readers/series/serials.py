"""Times that are written as plain numbers, respelled as dates and times of day."""

import re
from collections.abc import Callable

import numpy as np

from .timeseries import DAY, HOUR, MINUTE

_NUMBER = re.compile(r"\d{1,19}(?:[.,]\d*)?(?:[eE]\+?\d\d?)?", re.ASCII)
_COMPACT = re.compile(r"(?:19|2[01])\d\d(?:0\d|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?(?:\.0)?")
_EXCEL_1970 = 25569


def respell_stamps(cells: list[str]) -> list[str]:
    """Rewrite Unix times, from seconds to nanoseconds, and Excel's day numbers as dates."""
    if not any(_NUMBER.fullmatch(cell) for cell in cells[:50]):
        return cells
    numbers = _numbers(cells)
    if all(_COMPACT.fullmatch(cell) for cell in numbers):
        return [cell.removesuffix(".0") for cell in cells]
    middle = float(np.median(list(numbers.values())))
    if 10_000 < middle < 80_000:
        return _respell(cells, numbers, _from_excel)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < middle / per_second < 4.2e9:
            seconds = {cell: number / per_second for cell, number in numbers.items()}
            return _respell(cells, seconds, lambda second: _stamp(second) + "Z")
    return cells


def respell_clocks(cells: list[str]) -> list[str]:
    """Rewrite numeric times of day, such as 130, 1.5 or 0.0625 for half past one."""
    numbers = _numbers(cells)
    values = set(numbers.values())
    if all(value.is_integer() for value in values):
        packed = max(values, default=0) >= 100 or any(cell[:3] == "000" for cell in numbers)
        return _respell(cells, numbers, ("{:04.0f}" if packed else "{:.0f}").format)
    if max(values) <= 1 and max(map(len, numbers)) > 5:
        return _respell(cells, numbers, lambda days: _clock(days * DAY))
    if all((4 * value).is_integer() for value in values):
        return _respell(cells, numbers, lambda hours: _clock(hours * HOUR))
    return cells


def _numbers(cells: list[str]) -> dict[str, float]:
    return {cell: float(cell.replace(",", ".")) for cell in set(cells) if _NUMBER.fullmatch(cell)}


def _respell(
    cells: list[str], numbers: dict[str, float], spell: Callable[[float], str]
) -> list[str]:
    spelled = {cell: spell(number) for cell, number in numbers.items()}
    return [spelled.get(cell, cell) for cell in cells]


def _from_excel(days: float) -> str:
    """Return the date and time of an Excel day number, rounded to a minute within 4.5 s."""
    seconds = (days - _EXCEL_1970) * DAY
    minute = round(seconds / MINUTE) * MINUTE
    return _stamp(minute if abs(seconds - minute) < 4.5 else seconds)


def _stamp(seconds: float) -> str:
    return str(np.datetime64(round(min(seconds, 1e12)), "s"))


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds / MINUTE), 60))
