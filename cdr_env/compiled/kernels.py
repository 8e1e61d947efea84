"""Functions that only compiled code calls.

Left alone, Numba optimises a function and makes machine code for it, and then does both again in
each of its callers. Here a kernel stops at plain LLVM code, and its entry optimises the whole once.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler, config, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _KernelLibrary(codegen.JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda *_: None)  # it has no machine code to point to

    def _skip(self, *_: Any) -> None:
        pass

    _optimize_functions = _optimize_final_module = _skip

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):
    _optimize_functions = _KernelLibrary._skip

    def _optimize_final_module(self) -> None:
        # Private, not internal: Numba would link other code to an internal function of that name,
        # whose arguments the optimiser may have changed.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # a kernel
                function.linkage = llvm.Linkage.private
                # Otherwise the optimiser merges them all, and takes longer the larger that gets.
                is_inline = b"alwaysinline" in b" ".join(function.attributes)
                if function.name.startswith("_ZN7cdr_env") and not is_inline:
                    function.add_function_attribute("noinline")
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        # The hot loops are already in SIMD lanes, and the others are short.
        options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _pipeline(library: type) -> type:
    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


_KERNEL_PIPELINE, ENTRY_PIPELINE = _pipeline(_KernelLibrary), _pipeline(_EntryLibrary)


def kernel(function: Function, forceinline: bool = False) -> Function:
    """Compile a function once for its arguments' types, and not again for each constant."""
    if config.DISABLE_JIT:  # importing still works, and an entry explains why it cannot run
        return function
    # Unless `forceinline` is stated, Numba takes it from the first caller.
    options = {"no_cpython_wrapper": True, "pipeline_class": _KERNEL_PIPELINE}
    compiled = numba.njit(function, **OPTIONS, **options, forceinline=forceinline)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a `kernel` that is always copied into its caller."""
    return kernel(function, forceinline=True)


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Add one to `counter[0]` atomically, and give its old value. Threads share work by it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
