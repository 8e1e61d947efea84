"""The PettingZoo environments."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pettingzoo
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from cdr_env.arrays import Floats
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.envs.common import (
    action_box,
    as_action,
    check_render_mode,
    make_batch,
    observation_box,
    wanted_episode,
)
from cdr_env.errors import InputError, check_choice
from cdr_env.simulation.batch import check_size
from cdr_env.simulation.history import Recorder
from cdr_env.simulation.measures import INFO_NAMES, Period
from cdr_env.simulation.outlook import Outlook
from cdr_env.simulation.planning import PlanningReader

if TYPE_CHECKING:
    import pandas as pd

Observations = dict[str, np.ndarray]
Infos = dict[str, dict[str, float]]


class ParallelEnv(pettingzoo.ParallelEnv):
    """The PettingZoo environment, in which each flexible user is an agent and all act at once.

    An action lies in `Box(-1, 1)`, and maps linearly onto the device's power limits. The device
    corrects any action that would break its deadline or its comfort band. An observation holds the
    time, the device's state, and forecasts for the agent's bus. A reward is minus a cost in $,
    divided by `reward_scale`. All agents are terminated after the episode's last period.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping of its keys, or a
            `Scenario`.
        render_mode: None, or "rgb_array" to let `render` draw the network.
        **options: The keywords below, which every view of the environment takes.

    Keyword Args:
        action: "setpoint" (the default) for this period's load, shape (1,), or "schedule" for the
            horizon's loads, shape (horizon_steps,).
        reward: "user" (the default), "marginal", "average", "price", "climate", "adjusted",
            "system", "system_climate", or a function that `signal` has marked.
        signals: A list of signals to observe as well as the intensity: any of "marginal", "price",
            "average", "climate" and "adjusted", and functions that `signal` has marked.
        shaped: Whether each reward is what the step saves against the default plan, which is far
            easier to learn from. It needs setpoints.
        blind: Whether to leave every carbon signal out of the observations.
        carbon_damage_per_t: What the climate cost charges for a tonne of CO2. The default is 190 $.
        solver: "fast" (the default) or "ipopt".
        split: The split that episodes are drawn from. The default is "train", or else "all".
        overrides: A mapping of scenario keys to change, as in `load_scenario`.

    Attributes:
        possible_agents: The agents' names. Every array over users has this order.
        observation_names: The name of each entry of an observation.
        reward_scale: The cost in $ that gives a reward of -1.
        history: A named tuple for each executed period of this episode.
        scenario: The loaded `Scenario`.

    Raises:
        InputError: The scenario or an option is wrong.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "cdr_v0", "render_modes": ["rgb_array"]}

    def __init__(
        self, scenario: Any = "paper39", *, render_mode: str | None = None, **options: Any
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.batch = batch = make_batch(scenario, 1, 1, **options)
        """The batch of one episode underneath."""
        self.scenario, self.options = batch.scenario, batch.options
        self.observation_names = batch.observation_names
        self.reward_scale = batch.reward_scale
        self._recorder, self.planning = Recorder(batch), PlanningReader(batch)
        self.history: list[Period] = []
        self.possible_agents = list(batch.agents)
        self.agents: list[str] = []
        self._positions = {agent: u for u, agent in enumerate(batch.agents)}
        # Shallow copies share their bounds, and each has a random generator of its own.
        acts, sees = (
            action_box(batch.action_shape[-1]),
            observation_box(len(self.observation_names)),
        )
        self.action_spaces = {agent: copy(acts) for agent in batch.agents}
        self.observation_spaces = {agent: copy(sees) for agent in batch.agents}

    @property
    def state_names(self) -> tuple[str, ...]:
        """The name of each entry of `state()`."""
        return self.batch.state_names

    @cached_property
    def state_space(self) -> Box:
        """The space of `state()`."""
        return observation_box(len(self.state_names))

    @property
    def gave_foresight(self) -> bool:
        """Whether this episode's true future was revealed, by `outlook` or by making a copy."""
        return self.batch.gave_foresight

    @gave_foresight.setter
    def gave_foresight(self, revealed: bool) -> None:
        self.batch.gave_foresight = revealed

    def action_space(self, agent: str) -> Box:
        """Return an agent's action space, which is the same for all agents.

        Args:
            agent: The agent's name.
        """
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        """Return an agent's observation space, which is the same for all agents.

        Args:
            agent: The agent's name.
        """
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode, and publish the signals of a dispatch for the default plans.

        Args:
            seed: Decides the episode, the forecast errors and every other random draw.
            options: `{"episode": n}` chooses episode n, of any split. Other keys give a warning.

        Returns:
            The observations, each of shape (entries,), and the infos, both by agent.

        Raises:
            InputError: The seed or the episode is out of range.
            SolverError: No solver finds a dispatch.
        """
        self.batch.reset(seed, wanted_episode(options))
        self.agents, self.history = list(self.possible_agents), []
        return self._observations(), self._infos()

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Apply the actions, solve the dispatch, and execute one period.

        Args:
            actions: Every agent's action by name, of shape (1,), or (horizon_steps,) for schedules.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Raises:
            InputError: No episode is running, or an action is missing, has the wrong shape or is
                not finite. The state is then unchanged.
            SolverError: No solver finds a dispatch.
        """
        batch, agents = self.batch, self.possible_agents
        batch.step(self._stack(actions))
        self.history.append(self._recorder.last_period())
        ended = len(self.history) == self.scenario.episode_steps
        if ended:
            self.agents = []
        rewards = dict(zip(agents, batch.rewards[0].tolist(), strict=True))
        terminated, truncated = dict.fromkeys(agents, ended), dict.fromkeys(agents, False)
        return self._observations(), rewards, terminated, truncated, self._infos()

    def state(self) -> np.ndarray:
        """Return the global state for a centralised critic, shape (len(state_names),)."""
        return self.batch.global_view()[0]

    def render(self) -> np.ndarray | None:
        """Return a picture of the last period, shape (480, 800, 3), or None without a mode."""
        if self.render_mode is None:
            return None
        from cdr_env.render import draw_frame  # matplotlib is slow to import

        return draw_frame(self.batch)

    def history_tables(self) -> "dict[str, pd.DataFrame]":
        """Return `history` as pandas tables: system, bus, generator, branch, user and store."""
        from cdr_env.envs.tables import history_tables  # pandas is slow to import

        episode = int(self.batch.info["episode_index"][0, 0])
        return history_tables(self.scenario, episode, self.history)

    def outlook(self, foresight: bool = False) -> Outlook:
        """Return what the operator and the users know of the horizon that starts now.

        Args:
            foresight: Whether to replace the forecasts by the truth. This sets `gave_foresight`.

        Raises:
            InputError: No episode is running.
        """
        return self.planning.outlook(foresight)

    def hindsight(self) -> tuple[FeasibleSet, ...]:
        """Return each user's feasible loads over the whole episode, under the true weather.

        Raises:
            InputError: The episode has not ended.
        """
        return self.planning.feasible_in_hindsight()

    def default_actions(self) -> dict[str, Floats]:
        """Return the actions that follow the devices' default plans, by agent."""
        actions = self.batch.actions_for(self.batch.state.users.default_mw)[0]
        return dict(zip(self.possible_agents, actions, strict=True))

    def action_for(self, agent: str, load_mw: ArrayLike) -> Floats:
        """Return the action that asks for given loads.

        Args:
            agent: The agent's name.
            load_mw: Its loads from this period on, shape (periods,). If a schedule is longer, the
                default plan fills the rest.

        Raises:
            InputError: The agent is unknown, or the loads are not a list of numbers.
        """
        if agent not in self._positions:
            check_choice("agent", agent, self.batch.agents)
        own = slice(u := self._positions[agent], u + 1)
        plans = self.batch.state.users.default_mw[:, own].copy()
        entries = np.atleast_1d(np.array(load_mw, object)).tolist()
        given = as_action(agent, entries, (len(entries),))[: plans.shape[-1]]
        plans[0, 0, : len(given)] = given
        return self.batch.actions_for(plans, own)[0, 0]

    def actions_for(self, load_mw: ArrayLike) -> dict[str, Floats]:
        """Return the actions that ask for given loads, by agent.

        Args:
            load_mw: The loads from this period on, shape (periods, users).

        Raises:
            InputError: The loads have the wrong shape.
        """
        plans = self.batch.state.users.default_mw.copy()
        given = as_action("the agents", load_mw, (*np.shape(load_mw)[:1], len(self._positions)))
        plans[0, :, : len(given)] = given[: plans.shape[-1]].T
        return dict(zip(self.possible_agents, self.batch.actions_for(plans)[0], strict=True))

    @property
    def solver_stats(self) -> dict[str, int]:
        """Counts of `solves`, `iterations`, `retries` and `fallbacks` since construction."""
        return self.batch.solver_stats

    @property
    def draws(self) -> dict[str, float]:
        """What this episode drew for each profile that has `vary`, as in "load.scale"."""
        return {name: float(values[0]) for name, values in self.batch.draws.items()}

    def _stack(self, actions: Mapping[str, ArrayLike]) -> np.ndarray:
        if not self.agents:
            raise InputError("step: no episode is running; call reset() first")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: expected a mapping by agent, got {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            for agent in actions:
                check_choice("agent", agent, self.batch.agents)
            missing = ", ".join(agent for agent in self.agents if agent not in actions)
            raise InputError(f"actions: expected one for every agent, got none for {missing}")
        shape = self.batch.action_shape[-1:]
        return np.array([[as_action(agent, actions[agent], shape) for agent in self.agents]])

    def _observations(self) -> Observations:
        observations = self.batch.observations[0].copy()
        return dict(zip(self.possible_agents, observations, strict=True))

    def _infos(self) -> Infos:
        rows = zip(self.possible_agents, self.batch.infos[0].tolist(), strict=True)
        return {agent: dict(zip(INFO_NAMES, row, strict=True)) for agent, row in rows}


class _TakingTurns(parallel_to_aec_wrapper):
    """Refuses a wrong action on its agent's own turn, and not when the last agent has acted."""

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not self.terminations[agent]:
            action = as_action(agent, action, self.action_space(agent).shape).copy()
            check_size(action[None, None], (agent,))
        super().step(action)


def parallel_env(scenario: Any = "paper39", **options: Any) -> ParallelEnv:
    """Make the PettingZoo environment in which all agents act at once.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        **options: The keywords of `ParallelEnv`, such as `reward` and `signals`.

    Returns:
        A `ParallelEnv`, which must be reset before its first step.

    Raises:
        InputError: The scenario or an option is wrong.
    """
    return ParallelEnv(scenario, **options)


def env(scenario: Any = "paper39", **options: Any) -> pettingzoo.AECEnv:
    """Make the PettingZoo environment in which agents act in turn (AEC).

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        **options: The keywords of `ParallelEnv`.

    Returns:
        An environment that executes a period once every agent has acted.

    Raises:
        InputError: The scenario or an option is wrong.
    """
    return OrderEnforcingWrapper(_TakingTurns(ParallelEnv(scenario, **options)))
