"""A released import path. The code is in `cdr_env.readers`."""

from cdr_env.readers.networks.sources import load_case

__all__ = ["load_case"]
