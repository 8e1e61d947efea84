"""The dispatch and the carbon flow as a differentiable torch function. It needs torch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from cdr_env.errors import InputError
from cdr_env.simulation.evaluation import FIELDS
from cdr_env.simulation.outlook import Outlook


class Evaluations(NamedTuple):
    """The fields of `Evaluation`, as tensors with a first axis for the batch."""

    cost: torch.Tensor
    emissions_kg: torch.Tensor
    footprint_kg: torch.Tensor
    intensity_kg_per_mwh: torch.Tensor
    price_per_mwh: torch.Tensor
    gen_mw: torch.Tensor


@torch.compiler.disable
def evaluate(outlooks: Sequence[Outlook], load_mw: torch.Tensor) -> Evaluations:
    """Call `Outlook.evaluate` for each outlook, so that autograd can differentiate the results.

    The work is done in float64 on the CPU. The results have the dtype and the device of `load_mw`.
    There are only first derivatives in reverse mode: any other raises `NotImplementedError`.

    Args:
        outlooks: One outlook for each row of the batch, all of one size.
        load_mw: The users' loads, a floating-point tensor of shape (batch, T, users).

    Returns:
        The fields of each evaluation, stacked along the first axis.

    Raises:
        InputError: The loads or the outlooks do not fit each other, a load is not finite, or a
            result is too large for the dtype.
        SolverError: No solver converges.
    """
    if not (isinstance(load_mw, torch.Tensor) and load_mw.is_floating_point()):
        raise InputError(f"load_mw: expected a floating-point tensor, got {load_mw!r}")
    if not (isinstance(outlooks, Sequence) and all(isinstance(o, Outlook) for o in outlooks)):
        raise InputError("outlooks: expected a list of what env.outlook() returns")
    sizes = {
        (*o.default_mw.shape, o.problem.load_mw.shape, len(o.system.gen_bus)) for o in outlooks
    }
    if len(sizes) != 1:
        raise InputError("outlooks: expected one or more, with equal horizons and network sizes")
    if tuple(load_mw.shape) != (shape := (len(outlooks), *outlooks[0].default_mw.shape)):
        raise InputError(f"load_mw: expected shape {shape}, got {tuple(load_mw.shape)}")
    # The backward pass keeps the clone, so the caller may still change the loads in place.
    return Evaluations(*_Evaluate.apply(load_mw.clone(), outlooks)[:-1])


class _Opaque(torch.autograd.Function):
    """A function that refuses to be differentiated, where torch might take it for a constant."""

    @staticmethod
    def setup_context(context: Any, inputs: tuple, output: Any) -> None:
        pass

    @staticmethod
    def backward(*arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError(
            "cdr_env.autograd.evaluate has only first derivatives in reverse mode, such as "
            "backward() and grad() give. It has no jvp, forward mode, second derivative or vmap"
        )

    jvp = vmap = backward


class _Evaluate(_Opaque):
    @staticmethod
    def forward(load_mw: torch.Tensor, outlooks: Sequence[Outlook]) -> tuple:
        rows = zip(outlooks, _as_array(load_mw), strict=True)
        results = [outlook.evaluate(loads) for outlook, loads in rows]
        stacks = ([getattr(each, name) for each in results] for name in FIELDS)
        return *(_as_tensor(stack, load_mw) for stack in stacks), results

    @staticmethod
    def setup_context(context: Any, inputs: tuple, output: Any) -> None:
        context.load_mw, context.results = inputs[0], output[-1]
        context.set_materialize_grads(False)  # a field that the loss does not use costs nothing

    @staticmethod
    @torch.compiler.disable
    def backward(context: Any, *weights: torch.Tensor | None) -> tuple:
        return _Gradient.apply(context.load_mw, context.results, *weights[:-1]), None


class _Gradient(_Opaque):
    """The loads are an input so that every second derivative reaches `_Opaque.backward`."""

    @staticmethod
    def forward(load_mw: torch.Tensor, results: list, *weights: torch.Tensor | None) -> Any:
        pairs = zip(FIELDS, weights, strict=True)
        used = {name: _as_array(weight) for name, weight in pairs if weight is not None}
        gradients = [
            result.gradient(**{name: weight[k] for name, weight in used.items()})
            for k, result in enumerate(results)
        ]
        return _as_tensor(gradients, load_mw)


def _as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


def _as_tensor(rows: list[np.ndarray], like: torch.Tensor) -> torch.Tensor:
    if np.abs(stack := np.array(rows)).max() > torch.finfo(like.dtype).max:
        raise InputError(f"load_mw: a result overflows {like.dtype}; pass float32 or float64 loads")
    return torch.tensor(stack, dtype=like.dtype, device=like.device)
