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


def evaluate(outlooks: Sequence[Outlook], load_mw: torch.Tensor) -> Evaluations:
    """Call `Outlook.evaluate` for each outlook, so that autograd can differentiate the results.

    The work is done in float64 on the CPU. The results have the dtype and the device of `load_mw`.
    There are no second derivatives.

    Args:
        outlooks: One outlook for each row of the batch, all of one size.
        load_mw: The users' loads, a floating-point tensor of shape (batch, T, users).

    Returns:
        The fields of each evaluation, stacked along the first axis.

    Raises:
        InputError: The loads or the outlooks do not fit each other, or a load is not finite.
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
    return Evaluations(*_Evaluate.apply(load_mw, outlooks))


class _Evaluate(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, load_mw: torch.Tensor, outlooks: Sequence[Outlook]) -> tuple:
        rows = zip(outlooks, _as_array(load_mw), strict=True)
        context.results = [outlook.evaluate(loads) for outlook, loads in rows]
        context.like = {"dtype": load_mw.dtype, "device": load_mw.device}
        context.set_materialize_grads(False)  # a field that the loss does not use costs nothing
        stacks = (np.array([getattr(each, name) for each in context.results]) for name in FIELDS)
        return tuple(torch.tensor(stack, **context.like) for stack in stacks)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *weights: torch.Tensor | None) -> tuple:
        pairs = zip(FIELDS, weights, strict=True)
        used = {name: _as_array(weight) for name, weight in pairs if weight is not None}
        gradients = [
            result.gradient(**{name: weight[k] for name, weight in used.items()})
            for k, result in enumerate(context.results)
        ]
        return torch.tensor(np.array(gradients), **context.like), None


def _as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
