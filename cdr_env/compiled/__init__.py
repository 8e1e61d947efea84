"""How functions are compiled with Numba and cached on disk.

Compiled code allocates nothing: callers pass every array in. That lets it run without reference
counts, which would otherwise cost more than the arithmetic, and without the interpreter's lock.
"""

from .bundles import Rows, select
from .entries import call_at, entry, prepare
from .kernels import clip, inline, kernel, take_ticket

__all__ = [
    "Rows",
    "call_at",
    "clip",
    "entry",
    "inline",
    "kernel",
    "prepare",
    "select",
    "take_ticket",
]
