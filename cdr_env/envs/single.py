"""The Gymnasium views, with one agent each."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np

from cdr_env.envs.common import CENTRAL_INFO, action_box, as_action, central_infos, own_seed
from cdr_env.envs.parallel import ParallelEnv
from cdr_env.errors import InputError, check_choice
from cdr_env.policy import LocalPolicy, Policy, playable
from cdr_env.simulation.batch import check_size
from cdr_env.simulation.measures import Period

Step = tuple[np.ndarray, float, bool, bool, dict[str, float]]


class _View(gymnasium.Env):
    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 2}  # type: ignore[misc]

    def __init__(self, scenario: Any, **options: Any) -> None:
        self.game = ParallelEnv(scenario, **options)
        """The multi-agent environment underneath."""
        self.scenario, self.render_mode = self.game.scenario, self.game.render_mode

    @property
    def history(self) -> list[Period]:
        """A named tuple for each executed period of this episode."""
        return self.game.history

    @property
    def draws(self) -> dict[str, float]:
        """What this episode drew for each profile that has `vary`."""
        return self.game.draws

    def history_tables(self) -> dict[str, Any]:
        """Return `history` as pandas tables, as `ParallelEnv.history_tables` does."""
        return self.game.history_tables()

    def render(self) -> Any:
        """Return a picture of the last period, as `ParallelEnv.render` does."""
        return self.game.render()


class CentralEnv(_View):
    """The environment `cdr_env/Central-v0`, in which one agent sets every user's load.

    Its observation is `ParallelEnv.state()`, and its reward is the mean of the users' rewards.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        **options: The keywords of `ParallelEnv`.
    """

    def __init__(self, scenario: Any = "paper39", **options: Any) -> None:
        super().__init__(scenario, **options)
        self.action_space = action_box(self.game.batch.state.users.action.size)
        self.observation_space = self.game.state_space
        self.observation_names = self.game.state_names

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, float]]:
        """Start an episode, and return the observation and the info.

        Args:
            seed: Decides the episode and every other random draw.
            options: `{"episode": n}` chooses episode n.
        """
        self.game.reset(seed, options)
        super().reset(seed=own_seed(seed))
        return self.game.state(), self._info()

    def step(self, action: np.ndarray) -> Step:
        """Execute one period, and return Gymnasium's five results. It raises as `ParallelEnv` does.

        Args:
            action: The users' actions end to end: shape (users,), or (users × horizon_steps,).
        """
        agents, batch = self.game.possible_agents, self.game.batch
        joint = as_action("the central agent", action, (batch.state.users.action.size,))
        self.game.step(dict(zip(agents, joint.reshape(len(agents), -1), strict=True)))
        reward = float(batch.rewards.mean(axis=1)[0])
        return self.game.state(), reward, not self.game.agents, False, self._info()

    def _info(self) -> dict[str, float]:
        return dict(zip(CENTRAL_INFO, central_infos(self.game.batch)[0].tolist(), strict=True))


class UserEnv(_View):
    """The environment `cdr_env/User-v0`, in which one user acts and the others follow a policy.

    Args:
        scenario: A registered name, the path of a scenario file, a mapping, or a `Scenario`.
        agent: The name of the user that acts. The default is the first.
        others: The other users' `Policy` or `LocalPolicy`. By default they follow their default
            plans.
        **options: The keywords of `ParallelEnv`. They override the `env_options` of `others`.
    """

    def __init__(
        self,
        scenario: Any = "paper39",
        agent: str | None = None,
        others: Policy | LocalPolicy | None = None,
        **options: Any,
    ) -> None:
        if others is not None and not isinstance(others, Policy | LocalPolicy):
            raise InputError(f"others: expected a policy, with act() or actor(), got {others!r}")
        others = None if others is None else playable(others)
        super().__init__(scenario, **{**getattr(others, "env_options", {}), **options})
        agents = tuple(self.game.possible_agents)
        self.agent = agents[0] if agent is None else check_choice("agent", agent, agents)
        self.others = others
        self.action_space = self.game.action_space(self.agent)
        self.observation_space = self.game.observation_space(self.agent)
        self.observation_names = self.game.observation_names
        self._observations: dict[str, np.ndarray] = {}

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, float]]:
        """Start an episode, and return the user's observation and info.

        Args:
            seed: Decides the episode and every other random draw.
            options: `{"episode": n}` chooses episode n.
        """
        self._observations, infos = self.game.reset(seed, options)
        super().reset(seed=own_seed(seed))
        if self.others is not None and hasattr(self.others, "reset"):
            self.others.reset(self.game, int(self.np_random.integers(2**63)))
        return self._observations[self.agent].copy(), infos[self.agent]

    def step(self, action: np.ndarray) -> Step:
        """Execute one period, and return Gymnasium's five results. It raises as `ParallelEnv` does.

        Args:
            action: The user's action: shape (1,), or (horizon_steps,) for a schedule.
        """
        game, agent = self.game, self.agent
        action = as_action(agent, action, game.action_space(agent).shape)
        check_size(action[None, None], (agent,))  # before the others' policy moves on
        if self.others is None or not game.agents:
            actions: Mapping[str, np.ndarray] = game.default_actions()
        else:
            actions = self.others.act(game, self._observations)
        self._observations, rewards, ended, _, infos = game.step({**actions, agent: action})
        return self._observations[agent].copy(), rewards[agent], ended[agent], False, infos[agent]
