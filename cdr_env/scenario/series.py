"""A released import path. The code is in `cdr_env.readers`."""

from cdr_env.readers.series import SeriesOptions, TimeSeries, read_series, resample

__all__ = ["SeriesOptions", "TimeSeries", "read_series", "resample"]
