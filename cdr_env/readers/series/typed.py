"""The quick way for a Parquet file that leaves nothing to infer.

Reading a table as text takes most of a second for each column of a year, and a scenario may have a
hundred. A file whose types already say everything needs none of that.
"""

from pathlib import Path

import numpy as np

from cdr_env.readers.text import read_bytes

from .archives import guarded
from .numbers import PLACEHOLDERS
from .options import SeriesOptions
from .sheets import MAX_BYTES, Budget, open_parquet, period_frequency
from .timeseries import DAY, TimeSeries

_TIME_NAMES = ("time", "timestamp", "datetime")
"""Those that say nothing of a zone, or of an interval's end."""


def read_typed(path: Path, options: SeriesOptions) -> TimeSeries | None:
    """Return what the general reader would, or None if that reader has anything to decide.

    It has nothing to decide about evenly spaced instants and plain numbers, with no option given.
    """
    if path.suffix != ".parquet" or options != SeriesOptions(column=options.column):
        return None
    if not (data := read_bytes(path, MAX_BYTES)).startswith(b"PAR1"):
        return None
    import pyarrow as pa

    file = open_parquet(str(path), data, Budget())
    if any(map(period_frequency, file.schema_arrow)):
        return None
    names, kinds = file.schema_arrow.names, file.schema_arrow.types
    numeric = [pa.types.is_float64(kind) or pa.types.is_integer(kind) for kind in kinds]
    others = [k for k, is_number in enumerate(numeric) if not is_number]
    if len(others) != 1 or names.count(options.column) != 1 or options.column in _TIME_NAMES:
        return None
    name, kind = names[others[0]], kinds[others[0]]
    if name not in _TIME_NAMES or not pa.types.is_timestamp(kind) or not kind.tz:
        return None
    with guarded(str(path), "Parquet file"):
        table = file.read([name, options.column])
        times, values = table[name].to_numpy(), table[options.column].to_numpy().astype(float)
        on_clock = table[name].to_pandas().dt.tz_localize(None).to_numpy().astype("datetime64[s]")
    starts = times.astype("datetime64[s]")
    steps = np.unique(np.diff(starts).astype(np.int64))
    if len(steps) != 1 or steps[0] <= 0 or (starts != times).any():
        return None
    may_be_ends = (on_clock[[0, -1]].astype(np.int64) % DAY == [steps[0], 0]).all()
    if may_be_ends or on_clock[0] < np.datetime64("1900") or on_clock[-1] >= np.datetime64("2201"):
        return None
    if not np.isfinite(values).all() or np.isin(values, PLACEHOLDERS).any():
        return None
    return TimeSeries(starts, np.full(len(starts), steps[0]), values)
