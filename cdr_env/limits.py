"""The most that a scenario may ask for. Each is far above real use."""

from cdr_env.errors import InputError

FILE_BYTES = 5_000_000
NESTING = 20
VALUES = 500_000
"""In one file, with every alias written out."""
EXTENDS = 20
BUSES = 20_000
AGENTS = 20_000
STORES = 200
PROFILES = 2_000
HORIZON_STEPS = 1_000
EPISODE_STEPS = 40_000
TIMELINE_STEPS = 2_000_000
CELLS = 30_000_000
"""The cells of one table: steps times devices that differ, and steps times profiles."""


def refuse_above(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is over the limit of {limit:,}")
