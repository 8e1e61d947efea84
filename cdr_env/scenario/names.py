"""The former home of `cdr_env.names`."""

from cdr_env.names import unknown

__all__ = ["unknown"]
