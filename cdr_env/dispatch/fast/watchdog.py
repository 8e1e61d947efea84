"""Lets Ctrl-C stop a long solve, and tells the user that one is running.

Compiled code runs without the interpreter's lock, so Python sees no signal until it returns. The
solver therefore estimates its own running time, and takes the lock about ten times a second. A
solve that is quicker than that never does.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cdr_env.compiled import inline
from cdr_env.dispatch.fast.layout import Work
from cdr_env.dispatch.fast.structure import Structure
from cdr_env.dispatch.problem import LONG_SOLVE

BLOCK_SECONDS, PRODUCT_SECONDS = 1e-7, 5e-10
"""An iteration's rough time for each block of a pack, and each product in the Schur complement."""
INTERVAL_SECONDS, LONG_SECONDS = 0.1, 5.0


@intrinsic
def _yield_to_python(typing_context: Any, announce: Any) -> Any:
    """Run Python's signal handlers, and raise what they raise."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        with builder.if_then(values[0]):
            text = context.insert_const_string(builder.module, LONG_SOLVE + "\n")
            kind = ir.FunctionType(ir.VoidType(), [text.type], var_arg=True)
            write = cgutils.get_or_insert_function(builder.module, kind, "PySys_WriteStderr")
            builder.call(write, [text])
        kind = ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
        raised = cgutils.is_not_null(builder, builder.call(check, []))
        python.gil_release(lock)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.boolean), generate


@inline
def note_iteration(structure: Structure, work: Work) -> None:
    counts, before = work.counts, work.counts.effort
    width = counts.schur_rows / counts.periods
    counts.effort += BLOCK_SECONDS * counts.packs * (len(structure.block_row) + len(structure.bus))
    counts.effort += PRODUCT_SECONDS * counts.schur_rows * width * width
    if int(counts.effort / INTERVAL_SECONDS) > int(before / INTERVAL_SECONDS):
        _yield_to_python(before < LONG_SECONDS <= counts.effort)
