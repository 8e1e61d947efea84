"""What a user can say about a file. `cdr profile` and scenario files take the same options."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class TableOptions(BaseModel):
    """Which rows of a file to read, and what the file leaves open about its times and numbers."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True
    )

    where: dict[str, str] = Field(default_factory=dict)
    """Keeps only the rows that have these values in these columns."""
    timezone: str | None = None
    """The time zone of a file that states none, such as Europe/Berlin, UTC or UTC-7."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark in a number such as 1.234 or 1,234."""
    missing: tuple[str, ...] = ()
    """Further cell contents that mean "no value", such as -9999."""
    year: int | None = Field(default=None, ge=1900, le=2200)
    """Puts every date in this year: for a typical year, or for dates that have none."""
    skipped_hour: Literal["drop"] | None = None
    """Leaves out the rows in the hour that the clocks skip, if a publisher has filled it in."""
    member: str | None = None
    """The files to read in a zip archive: a name, or a pattern such as `*_load.csv`."""
    sheet: str | None = None
    """The sheet of a workbook, or the number of a table in an HTML page."""
    encoding: str | None = None
    """The encoding of a text file, such as cp1250."""

    @field_validator("where", mode="before")
    @classmethod
    def _as_text(cls, where: Any) -> Any:
        """Convert the values to text, since YAML turns some of them into dates and booleans."""
        if isinstance(where, dict):
            return {str(name): str(value) for name, value in where.items()}
        return {} if where is None else where

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_several(cls, missing: Any) -> Any:
        return (missing,) if isinstance(missing, str | int | float) else missing


class SeriesOptions(TableOptions):
    """Which series to read, and whatever the file leaves open."""

    column: str
    """The values' column: its name, or its position as in '#3'."""
    time_column: str | tuple[str, ...] | None = None
    """The column that holds the time, or the columns that hold its parts."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is the start or the end of its interval."""
    duplicates: Literal["first", "last", "mean", "sum"] | None = None
    """How to combine different values for one time."""
    max_gap_hours: float = Field(default=3.0, ge=0)
    """The longest stretch without values that may be bridged."""

    @property
    def time_columns(self) -> tuple[str, ...]:
        named = self.time_column or ()
        return (named,) if isinstance(named, str) else named


def option(name: str, value: str) -> str:
    """Return an option's name for a message, in both the command's form and the scenario's."""
    return f"--{name.replace('_', '-')} {value} (`{name}` in a scenario)"


def listing(names: Iterable[str], limit: int = 20) -> str:
    shown = [repr(name[:80]) for name in islice(names, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")
