"""The simple policies, and every policy by name."""

import importlib
import inspect
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cdr_env import ParallelEnv, Policy
from cdr_env.arrays import Floats
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.options import SIGNALS

from ..optimisers.response import best_response, scaled_costs
from .learned import SHIPPED, is_learned, is_stored, load_policy
from .proportional import Proportional
from .shipped import Shipped

Observations = Mapping[str, np.ndarray]

PLANNERS = ("iterative", "kkt", "social")
POLICIES = ("nominal", "random", "proportional", "greedy", *PLANNERS, "shipped")
FOLLOW_SIGNALS = ("greedy", "iterative")


class Nominal:
    """No demand response: every device follows its default plan."""

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        return env.default_actions()


class Random:
    """Actions drawn uniformly."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng()

    def reset(self, env: ParallelEnv, seed: int | None) -> None:
        self._generator = np.random.default_rng(seed)

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        shapes = {agent: env.action_space(agent).shape for agent in env.agents}
        return {agent: self._generator.uniform(-1, 1, shape) for agent, shape in shapes.items()}


class Greedy:
    """At every step each user solves its own problem (5) on the published signal."""

    def __init__(self, signal: str = "intensity") -> None:
        self.signal = check_choice("signal", signal, SIGNALS)
        self.env_options = {} if signal == "intensity" else {"signals": [signal]}

    def act(self, env: ParallelEnv, observations: Observations) -> dict[str, Floats]:
        outlook, actions = env.outlook(), {}
        for owner in outlook.owners:
            sites = [outlook.users[u] for u in owner.users]
            columns = [(s.signal(self.signal), s.tank_kg_per_mwh, s.default_mw) for s in sites]
            values, tanks, default_mw = np.moveaxis(np.array(columns), 0, -1)
            cost = scaled_costs(owner, sites, self.signal, values, tanks)
            for site, load_mw in zip(sites, best_response(owner, cost, default_mw).T, strict=True):
                actions[site.name] = env.action_for(site.name, load_mw)
        return actions


_PLAIN: dict[str, Callable[[], Policy]] = {
    "nominal": Nominal,
    "random": Random,
    "proportional": Proportional,
    "shipped": Shipped,
}


def own_first(name: str) -> str:
    """These were not names in the first release, so a user's run may be called so."""
    is_shadowed = name in ("proportional", "shipped") and is_stored(name)
    return os.path.join(os.curdir, name) if is_shadowed else name


def make_policy(
    name: str,
    *,
    signal: str = "intensity",
    replan: bool = False,
    foresight: bool = False,
    solver: str = "fast",
) -> Policy:
    """One of `POLICIES`, a trained policy as `load_policy` takes it, or `"module:object"`.

    That object is a policy, or a class or function that makes one.
    `solver` is the one of `iterative` and `social`. Any other option that the policy cannot
    honour is refused.
    """
    name = own_first(name)
    if name not in POLICIES and ":" not in name and not is_learned(name):
        raise InputError(
            f"policy: expected {', '.join(POLICIES + SHIPPED)}, a training run's folder, "
            f"an .npz file or module:object, got {name!r}"
        )
    for option, given, takers in (
        ("signal", check_choice("signal", signal, SIGNALS) != "intensity", FOLLOW_SIGNALS),
        ("replan", replan, PLANNERS),
        ("foresight", foresight, PLANNERS),
    ):
        if given and name not in takers:
            raise InputError(f"{option}: applies to {', '.join(takers)}, and not to {name}")
    if name in PLANNERS:
        return _planner(name, signal, replan, foresight, solver)
    if name == "greedy":
        return Greedy(signal)
    if name in _PLAIN:
        return _PLAIN[name]()
    return load_policy(name) if is_learned(name) else _imported(name)


def _planner(name: str, signal: str, replan: bool, foresight: bool, solver: str) -> Policy:
    from ..optimisers.iterative import Iterative
    from ..optimisers.social import Social
    from ..planner import Planner

    if name == "kkt":
        from ..optimisers.kkt import kkt  # CasADi is slow to import

        return Planner(kkt, replan, foresight)
    optimiser = Social(solver) if name == "social" else Iterative(signal, solver=solver)
    return Planner(optimiser, replan, foresight)


def _imported(name: str) -> Policy:
    module_name, _, path = name.partition(":")
    if not all(part.isidentifier() for part in f"{module_name}.{path}".split(".")):
        raise InputError(f"policy: expected module:object, such as mine:MyPolicy, got {name!r}")
    found: Any = _import_module(name, module_name)
    for attribute in path.split("."):
        if not hasattr(found, attribute):
            raise InputError(f"policy {name}: {module_name} has no {path}")
        found = getattr(found, attribute)
    if inspect.isclass(found) or (callable(found) and not isinstance(found, Policy)):
        try:
            inspect.signature(found).bind()
        except TypeError as error:
            raise InputError(f"policy {name}: expected to need no arguments, but {error}") from None
        except ValueError:
            pass  # a built-in type has no signature
        found = found()
    if not isinstance(found, Policy):
        raise InputError(f"policy {name}: expected an object with a method act(env, observations)")
    return found


def _import_module(name: str, module_name: str) -> Any:
    if os.getcwd() not in sys.path:  # an installed command does not look there
        sys.path.append(os.getcwd())
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"policy {name}: {error}, installed or in this folder") from None
