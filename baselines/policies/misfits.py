"""Why a trained policy cannot play an environment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cdr_env import ParallelEnv
from cdr_env.names import some
from cdr_env.simulation.observations import UNSEEN_IF_BLIND
from cdr_env.simulation.signal_table import OPTIONAL_SIGNALS

from .features import PORTABLE

if TYPE_CHECKING:
    from .learned import Header


def misfits(header: Header, outputs: int, env: ParallelEnv, names: Sequence[str]) -> list[str]:
    """`names` are those of what it would observe. Only the coarsest kind of reason is given."""
    if reasons := _of_options(header, env):
        return reasons
    if header.features not in PORTABLE and (reasons := _of_observations(header, names)):
        return reasons
    agents = env.possible_agents
    each = 1 if header.announces else env.action_space(agents[0]).shape[0]
    wanted = each * (len(agents) if header.central else 1)
    if outputs != wanted:
        return [f"it has {outputs} outputs, not {wanted}"]
    if _users(header.observation_names) != _users(names):
        return ["its users are in another order"]
    return []


def without_spare_signals(header: Header, names: Sequence[str]) -> list[str]:
    """A signal that the policy did not ask for changes nothing for a user."""
    spare = [signal for signal in OPTIONAL_SIGNALS if signal not in header.env_options.signals]
    marks = tuple(f"{pool}{signal}[" for signal in spare for pool in ("", "pool_"))
    marks += UNSEEN_IF_BLIND if header.env_options.blind else ()
    return [name for name in names if not name.rpartition(".")[2].startswith(marks)]


def lacking(wanted: Sequence[str], offered: Sequence[str]) -> list[str]:
    known = set(offered)
    missing = [name for name in wanted if name not in known]
    return [f"it reads {some(missing, 3)}, which the scenario does not have"] if missing else []


def _of_options(header: Header, env: ParallelEnv) -> list[str]:
    reasons = []
    if (action := header.env_options.action) != env.options.action:
        reasons.append(f"it needs action={action!r}, got {env.options.action!r}")
    if header.step_hours != env.scenario.step_hours:
        reasons.append(f"its steps last {header.step_hours:g} h, not {env.scenario.step_hours:g}")
    if not set(header.env_options.signals) <= set(env.options.signals):
        reasons.append(f"it needs signals={list(header.env_options.signals)}")
    periods = {name.rpartition("[")[2] for name in header.observation_names if "p_max[" in name}
    if len(periods) != env.scenario.horizon_steps:
        reasons.append(f"its horizon is {len(periods)} steps, not {env.scenario.horizon_steps}")
    return reasons


def _of_observations(header: Header, names: Sequence[str]) -> list[str]:
    """A tariff or weather makes another task."""
    known, given = _stems(header.observation_names), _stems(without_spare_signals(header, names))
    reasons = lacking(known, given)
    if new := [stem for stem in given if stem not in known]:
        reasons.append(f"it has never seen {some(new, 3)}")
    return reasons or lacking(header.observation_names, names)


def _users(names: Sequence[str]) -> list[str]:
    return [name for name in names if name.endswith(".size")]


def _stems(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(name.partition("[")[0] for name in names))
