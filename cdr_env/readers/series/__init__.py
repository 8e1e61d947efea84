"""Time series from text, workbooks, HTML and Parquet, as their publishers and users save them."""

from .options import SeriesOptions
from .reader import read_series
from .timeseries import TimeSeries, resample

__all__ = ["SeriesOptions", "TimeSeries", "read_series", "resample"]
