"""The built-in policies by name, and how any policy is named and made."""

import copy
import glob
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cdr_env import Policy, Scenario
from cdr_env.errors import InputError
from cdr_env.names import import_object
from cdr_env.policy import playable
from cdr_env.scenario.parse import at
from cdr_env.simulation.signal_table import SIGNALS, SignalLike, find_signal

from ..optimisers.climate import Climate
from ..optimisers.equilibrium import Equilibrium
from ..optimisers.iterative import Iterative
from ..optimisers.social import Social
from .announcing import Announcing
from .imported import Snapshot, as_policy
from .learned import FAMILIES, FOR_THE_SUITE, SHIPPED, load_policy, looks_like_path
from .names import PREFIX, resolve_name
from .planner import Planner
from .proportional import Proportional
from .rules import Greedy, Nominal, Random
from .shipped import Shipped, shipped_name

FLAGS = ("replan", "foresight", "setpoints")


@dataclass(frozen=True)
class Baseline:
    """How a built-in policy is made, and what it declares of itself."""

    factory: Callable[..., Any]
    """Makes the policy, or for a planner its optimiser, from the keywords named in `options`."""
    knows: str = ""
    """The information that it uses. A trained policy has none here, since its file tells."""
    options: tuple[str, ...] = ()
    """Any of `signal` and `solver`."""
    default_signal: str | None = "intensity"
    """What the factory gets as `signal` if the policy's name gives none."""
    is_planner: bool = False
    """Whether a `Planner` plays it, so that it takes the options in `FLAGS` too."""
    is_local: bool = False
    """Whether it uses only each user's own device and its own bus's or pool's published signals.

    Its track is then `intensity` or `informed`, by the signals that it asks for, and else `open`.
    """
    is_tuned: bool = False
    """Whether it has parameters that were chosen on the validation days of the suite's tasks."""
    counts_damage: bool = False
    """Whether it plays differently at another carbon damage, whatever signal it follows."""
    parameters: Callable[[Any, Scenario], Any] = lambda policy, scenario: None
    """Returns what decides its actions beside the code, its options and the scenario's digest."""

    def takes(self, option: str) -> bool:
        return self.is_planner if option in FLAGS else option in self.options


def _kkt() -> Any:
    from ..optimisers.kkt import kkt  # CasADi is slow to import

    return kkt


BASELINES = {
    "nominal": Baseline(Nominal, "its own device", is_local=True),
    "random": Baseline(Random, "nothing", is_local=True),
    "proportional": Baseline(
        Proportional,
        "its own default plan, and {signal}, as published",
        ("signal",),
        default_signal=None,
        is_local=True,
        is_tuned=True,
        parameters=Proportional.gain_for,
    ),
    "greedy": Baseline(
        Greedy, "its own device, and {signal}, as published", ("signal",), is_local=True
    ),
    "announcing": Baseline(
        Announcing,
        "its own observations, with the price signal, and the schedule that it last announced",
        is_tuned=True,
    ),
    "iterative": Baseline(
        Iterative,
        "its own device, and {signal} in rounds with the operator",
        ("signal", "solver"),
        is_planner=True,
    ),
    "equilibrium": Baseline(
        Equilibrium, "its own device, and {signal} in equilibrium", ("signal",), is_planner=True
    ),
    "kkt": Baseline(_kkt, "the network, every device and every user's objective", is_planner=True),
    "social": Baseline(Social, "the network and every device", ("solver",), is_planner=True),
    "climate": Baseline(
        Climate, "the network and every device", ("solver",), is_planner=True, counts_damage=True
    ),
    **{family: Baseline(partial(Shipped, family)) for family in FAMILIES},
    **{name: Baseline(partial(load_policy, PREFIX + name)) for name in SHIPPED + FOR_THE_SUITE},
}


def baselines_taking(option: str) -> tuple[str, ...]:
    """Return the names of the built-in policies that take `signal`, `replan` or `foresight`."""
    return tuple(name for name, baseline in BASELINES.items() if baseline.takes(option))


@dataclass(frozen=True)
class PolicySpec:
    """A policy's name with its options, from which any process can make the policy."""

    source: str
    """A key of `BASELINES`, the path of a trained policy, or `module:object`."""
    signal: SignalLike | None = None
    """None stands for the policy's default."""
    replan: bool = False
    foresight: bool = False
    setpoints: bool = False
    given: Snapshot | None = None
    """The policy, if it was given as an object. `source` then only names it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", self.signal or self._default_signal)

    @property
    def _default_signal(self) -> str | None:
        return self.baseline.default_signal if self.baseline else "intensity"

    @property
    def followed_signal(self) -> SignalLike | None:
        """The signal that it follows, or None if it has no choice of one."""
        return (self.signal or "price") if self.source in baselines_taking("signal") else None

    @property
    def baseline(self) -> Baseline | None:
        return BASELINES.get(self.source)

    @property
    def is_imported(self) -> bool:
        """Whether it is a user's own code."""
        return bool(self.given) or (":" in self.source and not looks_like_path(self.source))

    @property
    def runs_code(self) -> bool:
        """Whether making it runs a user's code, which no stored file may ask for."""
        return self.is_imported or self.signal not in (None, *SIGNALS)

    @property
    def label(self) -> str:
        """The text that `read_spec` reads as this."""
        return "+".join([self.source, *self._options().values()])

    def for_scenario(self, scenario: Scenario) -> "PolicySpec":
        """Replace a family such as `shipped` by the one policy that it plays in this scenario."""
        if self.source not in FAMILIES:
            return self
        return replace(self, source=shipped_name(scenario, self.source))

    def make(self, solver: str = "fast") -> Policy:
        """Make the policy. Raises `InputError` if it is unknown or cannot honour an option."""
        baseline = self.baseline
        if not (baseline or self.is_imported or looks_like_path(self.source)):
            names = ", ".join(name for name in BASELINES if name not in FOR_THE_SUITE)
            raise InputError(
                f"policy: expected {names}, a training run's folder, an .npz file or "
                f"module:object, got {self.source!r}"
            )
        for option in self._options():
            if not (baseline and baseline.takes(option)):
                takers = ", ".join(baselines_taking(option))
                raise InputError(f"{option}: applies to {takers}, and not to {self.source}")
        if self.is_imported:
            with at(f"policy {self.source}"):
                return as_policy(self.given.copy if self.given else import_object(self.source))
        if baseline is None:
            return load_policy(self.source)
        keywords = {"signal": self.signal, "solver": solver}
        made = baseline.factory(**{option: keywords[option] for option in baseline.options})
        flags = self.replan, self.foresight, self.setpoints
        return Planner(made, *flags) if baseline.is_planner else playable(made)

    def make_unplayed(self, solver: str = "fast") -> Any:
        """Make a policy that remembers no episode, even if a module holds one instance of it."""
        policy = self.make(solver)
        with suppress(Exception):  # not everything can be copied
            return copy.deepcopy(policy) if self.is_imported else policy
        return policy

    def _options(self) -> dict[str, str]:
        """Return the options that are not at their defaults, each with its word in a label."""
        flags = {flag: flag for flag in FLAGS if getattr(self, flag)}
        is_default = self.signal == self._default_signal
        return flags if is_default else {"signal": str(self.signal)} | flags


def read_spec(
    text: str, signal: SignalLike = "intensity", replan: bool = False, foresight: bool = False
) -> PolicySpec:
    """Read `policy[+option...]`, and add the options that are given as arguments.

    A path that exists is taken whole, whatever it contains.
    """
    source, known = text, (*FLAGS, *SIGNALS)
    options = [] if signal == "intensity" else [signal]
    while "+" in source and not os.path.exists(source):
        rest, _, option = source.rpartition("+")
        if not (option in known or re.fullmatch(r"[\w.]+:[\w.]+", option)):
            break
        source, options = rest, [*options, option]
    found = os.path.exists(os.path.expanduser(source)) or glob.glob(os.path.expanduser(source))
    if "+" in source and not found:
        wanted = f"one of {', '.join(known)} or a signal's module:object"
        raise InputError(f"policy: {text} is no file, so expected {wanted} after each +")
    if signal != "intensity":
        find_signal(signal)
    signals = sorted({option for option in options if option not in FLAGS}, key=str)
    if len(signals) > 1:
        given = ", ".join(map(str, signals))
        raise InputError(f"policy {text}: expected one signal at most, got {given}")
    flags = (
        replan or "replan" in options,
        foresight or "foresight" in options,
        "setpoints" in options,
    )
    return PolicySpec(resolve_name(source, BASELINES), next(iter(signals), None), *flags)


def make_policy(
    name: str,
    *,
    signal: SignalLike = "intensity",
    replan: bool = False,
    foresight: bool = False,
    solver: str = "fast",
) -> Policy:
    """Make a policy from its name.

    Arguments:
        name: a built-in policy, a trained one as `load_policy` takes it, or `"module:object"`,
            where the object is a policy, or a class or function that makes one. Options may
            follow, as in `"social+replan"`.
        signal: the signal to follow, which may be your own. "intensity" leaves each policy with its
            default. For `proportional` that is the price, so use `"proportional+intensity"`.
        replan: whether a planner plans again at every step.
        foresight: whether a planner is given the true future.
        solver: the solver of a planner's own dispatches, "fast" or "ipopt".

    Raises:
        InputError: if the policy is unknown, or cannot honour `signal`, `replan` or `foresight`.
    """
    return read_spec(name, signal, replan, foresight).make(solver)
