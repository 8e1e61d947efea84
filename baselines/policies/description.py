"""The one description of a policy: its options, track, knowledge, days seen and identity."""

import functools
import inspect
import json
import sys
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cdr_env import ParallelEnv, Policy, Scenario, load_scenario
from cdr_env.errors import InputError
from cdr_env.policy import ActorPolicy
from cdr_env.scenario.digest import digest
from cdr_env.scenario.parse import at
from cdr_env.simulation.options import Options
from cdr_env.simulation.signal_table import SignalLike, find_signal

from ..days import DaysSeen, Overlap, days_seen
from ..formats import UNRECORDED_SCENARIOS, changed_parts
from .archive import read_archive
from .learned import LearnedPolicy
from .names import BEST, CHECKPOINT
from .planner import Planner
from .proportional import GAINS
from .registry import BASELINES, PolicySpec
from .rules import Greedy, Nominal

TRACKS = ("blind", "intensity", "informed", "open")
"""From the least information to the most."""
STATED = "benchmark_version"
"""The attribute by which a user vouches for a policy. Its code could depend on anything."""
NO_DAYS = DaysSeen(trained_on=(), chosen_on=())


class Track(NamedTuple):
    name: str
    reason: str | None = None
    """Why a policy is in `open`."""


@dataclass(frozen=True, eq=False)
class Description:
    """What is known of a policy before it plays one scenario."""

    label: str
    env_options: dict[str, Any]
    track: Track
    knows: str
    has_actor: bool
    """Whether nothing but its actor chooses its actions, so that a replay can check them."""
    reads_observations: bool
    signals: tuple[SignalLike, ...]
    """Those that it observes or follows."""
    counts_damage: bool
    identity: dict[str, Any]
    """Everything about the policy that decides its play, apart from this package's code."""
    file: Path | None = None
    """The file of a trained policy."""
    days: DaysSeen | None = NO_DAYS
    """None means unknown."""
    trained_in: str = ""

    @property
    def digest(self) -> str | None:
        """A hash of what decides its play. None stands for a user's code, which no hash covers."""
        is_known = STATED not in self.identity or "weights" in self.identity
        return digest(json.dumps(self.identity, sort_keys=True))[:16] if is_known else None

    def overlap(self, days: Mapping[int, Sequence[str]], warn: bool = True) -> Overlap | None:
        """Return the episodes that it has seen, given the days of each. None means unknown."""
        overlap = None if self.days is None else self.days.overlap(days)
        if warn and self.trained_in and not overlap:
            _warn(
                f"{self.label} holds no record of its training days, so it may have seen these. "
                "To add one, give its cdr train command again on its run's folder"
            )
        for verb, found in zip(("trained", "chosen"), overlap or (), strict=False):
            some = (
                "this episode" if len(days) < 2 else f"{len(found)} of these {len(days)} episodes"
            )
            if warn and found:
                _warn(f"{self.label} was {verb} on days of {some} (in {self.trained_in})")
        return overlap


def describe(spec: PolicySpec, policy: Policy, scenario: Scenario, **fixed: Any) -> Description:
    """Describe the policy that `spec` made. `fixed` are options that replace its own.

    Raises:
        InputError: One of its options is wrong.
    """
    asked = dict(getattr(policy, "env_options", {}))
    with at(f"policy {spec.label}: env_options"):
        if asked.get("overrides"):
            raise InputError("a policy cannot change the scenario; move overrides to --set")
        own = {key: asked[key] for key in asked if key not in ("render_mode", "overrides")}
        options = Options.checked(**own | fixed)
    trained = policy if isinstance(policy, LearnedPolicy) else None
    has_actor = _is_unchanged(policy, ActorPolicy) or bool(
        trained and not trained.header.central and _is_unchanged(policy, LearnedPolicy)
    )
    rules = (each.factory for each in BASELINES.values() if each.is_local)
    track = Track("informed" if options.signals else "intensity")
    if options.blind and has_actor:
        track = Track("blind")
    baseline, followed = spec.baseline, find_signal(spec.followed_signal or "intensity")
    signals = dict.fromkeys([*options.shown, followed])
    own_signals = [signal for signal in signals if not signal.is_shipped]
    if options.action != "setpoint":
        track = Track("open", "it gives schedules")
    elif not (has_actor or any(_is_unchanged(policy, rule) for rule in rules)):
        track = Track("open", "it is given the environment")
    elif own_signals:
        track = Track("open", f"it uses the signal {own_signals[0].name}, which is not shipped")

    identity: dict[str, Any] = {
        # A later option is left out while it is off, so that older results name the same policy.
        "policy": {k: v for k, v in vars(spec).items() if k != "given" and (v or k != "setpoints")},
        "parameters": baseline and baseline.parameters(policy, scenario),
    }
    past: dict[str, Any] = {}
    if baseline is None:
        past["days"] = None
    elif baseline.is_tuned and scenario.name in GAINS:
        past = {"days": _tuning_days(scenario.name), "trained_in": scenario.name}
    if spec.is_imported:
        identity |= {STATED: _stated_version(spec, policy), "parameters": _as_json(asked)}
        identity["scenario_name"] = scenario.name  # which the scenario's digest leaves out
    if own_signals:
        versions = [identity[STATED]] if STATED in identity else []
        versions += [_stated_version(spec, signal.function) for signal in own_signals]
        identity[STATED] = None if None in versions else "+".join(map(str, versions))
    if trained:
        header = trained.header
        arrays = [array.tobytes().hex() for layer in trained.layers for array in layer]
        identity["weights"] = digest([header.model_dump_json(exclude_defaults=True), arrays])
        past = {
            "days": header.days or _deduce_days(trained, scenario),
            "trained_in": header.scenario,
        }
        past["file"] = None if spec.is_imported else trained.file
    return Description(
        label=spec.label,
        env_options=asked | fixed,
        track=track,
        knows=_knows(spec, trained, has_actor, options),
        has_actor=has_actor,
        reads_observations=not any(_is_unchanged(policy, c) for c in (Nominal, Greedy, Planner)),
        signals=tuple(signal.option for signal in signals),
        counts_damage=(baseline.counts_damage if baseline else spec.is_imported)
        or any(signal.counts_damage for signal in signals),
        identity=identity,
        **past,
    )


def check_fit(policy: Policy, description: Description, scenario: Scenario) -> None:
    """Raise `InputError` if a policy's options or its network do not fit the scenario."""
    env = ParallelEnv(scenario, **description.env_options)
    if isinstance(policy, LearnedPolicy):
        policy.reset(env)


def _is_unchanged(policy: Policy, built_in: Any) -> bool:
    """Return whether a policy is of a built-in class, and has replaced none of its methods."""
    if not isinstance(policy, built_in):
        return False
    methods = (name for name, _ in inspect.getmembers(built_in, inspect.isfunction))
    return all(
        getattr(method := getattr(policy, name, None), "__func__", method)
        is getattr(built_in, name, None)
        for name in {"reset", *methods}
        if not name.startswith("__")
    )


def _knows(
    spec: PolicySpec, trained: LearnedPolicy | None, has_actor: bool, options: Options
) -> str:
    signals = "".join(f", with the {signal.name} signal" for signal in options.shown[1:])
    signals += ", without any carbon signal" if options.blind else ""
    if (baseline := spec.baseline) and baseline.knows:
        knows = baseline.knows.format(
            signal=find_signal(spec.followed_signal or "intensity").meaning
        )
        future = "THE TRUE FUTURE" if spec.foresight else "forecasts"
        often = "at every step" if spec.replan else "once a horizon"
        return f"{knows}; plans on {future} {often}" if baseline.is_planner else knows
    if trained and not spec.is_imported:
        knows = ("the global state" if trained.header.central else "its own observations") + signals
        return (
            f"{knows}, and the schedule that it last announced"
            if trained.header.announces
            else knows
        )
    if has_actor:
        return f"its own observations{signals}"
    return "its observations, and whatever it asks of the environment"


@functools.cache
def _tuning_days(name: str) -> DaysSeen:
    return DaysSeen(trained_on=(), chosen_on=days_seen(load_scenario(name)).chosen_on)


def _deduce_days(policy: LearnedPolicy, scenario: Scenario) -> DaysSeen | None:
    """Infer the days from the shipped scenario in its command, or from its run's checkpoint."""
    name, file = policy.header.scenario, policy.file
    if name in UNRECORDED_SCENARIOS and policy.header.command.startswith(f"cdr train {name} "):
        return days_seen(load_scenario(name))
    if file is not None:
        with suppress(InputError):  # it is a policy alone
            keys, _ = read_archive(
                file.with_name(CHECKPOINT) if file.name == BEST else file, "header"
            )
            return None if changed_parts(keys, scenario) else days_seen(scenario)
    return None


def _as_json(options: Mapping[str, Any]) -> str:
    """Describe a policy's options in the same way in every process."""

    def as_text(value: Any) -> Any:
        if isinstance(value, Set):
            return sorted(map(as_text, value))
        return getattr(value, "__name__", str(value))

    return json.dumps(options, default=as_text)


def _stated_version(spec: PolicySpec, policy: Any) -> str | int | None:
    version = getattr(policy, STATED, None)
    if version is None or (isinstance(version, str | int) and not isinstance(version, bool)):
        return version
    raise InputError(
        f"policy {spec.source}: {STATED}: expected a text or a whole number, got {version!r}"
    )


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
