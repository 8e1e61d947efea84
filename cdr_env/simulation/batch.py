"""A batch of episodes of one scenario: the object that every view of the environment wraps."""

import os
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Table
from cdr_env.compiled import Rows, prepare, select
from cdr_env.devices.projection import make_room
from cdr_env.dispatch.accounts import fill_accounts, make_ledger
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.fast.layout import make_work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import make_structure
from cdr_env.errors import InputError, as_plain, check_integer
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.model import make_system, make_world
from cdr_env.simulation.observations import observation_names, state_names
from cdr_env.simulation.options import Options
from cdr_env.simulation.state import INFO, State, Task, make_state
from cdr_env.simulation.step import Bench, play

LARGEST_ACTION = 1e9
"""Actions outside ±1 are corrected like any other, up to this size."""

Each = list | tuple | range


def check_size(actions: Floats, agents: tuple[str, ...]) -> None:
    """`actions` has shape (episodes, agents, entries)."""
    if not np.abs(actions).max() <= LARGEST_ACTION:
        k, u, entry = np.argwhere(~(np.abs(actions) <= LARGEST_ACTION))[0]
        where = f" in environment {k}" if len(actions) > 1 else ""
        raise InputError(
            f"action of {agents[u]}{where}: expected finite numbers from -1 to 1, "
            f"got {actions[k, u, entry]}"
        )


class Batch:
    """Episodes are independent: each one's result depends on its seed and its actions alone."""

    def __init__(
        self, scenario: Scenario, options: Options, size: int = 1, threads: int = 1
    ) -> None:
        self.scenario, self.options = scenario, options
        self.size = check_integer("num_envs", size, 1)
        self.threads = min(check_integer("threads", threads, 1), size)
        self.agents = tuple(user.name for user in scenario.users)
        self.system = make_system(scenario)
        self.world = make_world(scenario, options)
        self.observation_names = observation_names(self.world)
        self.state_names = state_names(scenario, self.observation_names)
        self._structure = make_structure(self.system)
        self.state = self._make_state(size)
        self.state.clock["wanted_episode"] = -1
        self.action_shape = self.state.users.action.shape
        """(episodes, users, entries)"""
        self.reward_scale = float(self.world.rules["reward_scale"])

        self._tickets = np.zeros(1, np.int64)
        self._pool: ThreadPoolExecutor | None = None
        self._pool_owner = 0

    @property
    def running(self) -> Bools:
        """Which episodes have been reset and have not ended."""
        return self.state.clock["periods"] > 0

    @property
    def steps(self) -> Ints:
        """The periods that each episode has executed, a view."""
        return self.state.clock["step"]

    @property
    def ended(self) -> Bools:
        return self.steps == self.scenario.episode_steps

    @property
    def observations(self) -> np.ndarray:
        """(episodes, users, entries), a view."""
        return self.state.users.observation

    @property
    def rewards(self) -> Floats:
        """(episodes, users), a view."""
        return self.state.users.reward

    @property
    def info(self) -> Table:
        """(episodes, users), a view with a field for each name in `INFO`."""
        return self.state.users.info

    @property
    def infos(self) -> Floats:
        """(episodes, users, len(INFO)), a view."""
        return self.state.users.info.view(np.float64).reshape(self.size, -1, len(INFO))

    @property
    def solver_stats(self) -> dict[str, int]:
        return {name: int(self.state.tally[name].sum()) for name in self.state.tally.dtype.names}

    def global_view(self) -> np.ndarray:
        return self.state.global_view.copy()

    def actions_for(self, plans_mw: Floats) -> Floats:
        """The actions that ask for these plans, of shape (episodes, users, horizon)."""
        if not self.running.all():
            raise InputError("actions: no episode is running; call reset() first")
        entries = self.action_shape[-1]
        stages = self.state.users.corridor[..., :entries]
        width = stages["p_max_mw"] - stages["p_min_mw"]
        counts = (width > 0) & (np.arange(entries) < self.state.clock["periods"][:, None, None])
        above = plans_mw[..., :entries] - stages["p_min_mw"]
        actions = np.divide(2 * above, width, out=np.ones_like(above), where=counts) - 1
        return np.where(np.abs(actions) < 1 + 1e-12, actions.clip(-1, 1), actions)

    def plans_for(self, actions: Floats) -> Floats:
        """The plans (episodes, users, horizon) that these actions would become. Nothing changes."""
        if not self.running.all():
            raise InputError("actions: no episode is running; call reset() first")
        check_size(actions, self.agents)
        users = self.state.users
        touched = self.state.clock, users.action, users.plan_mw, users.info
        kept = tuple(array.copy() for array in touched)
        try:
            users.action[...], self.state.clock["task"] = actions, Task.PLAN
            self._call()
            return users.plan_mw.copy()
        finally:
            _copy_into(touched, kept)

    def reset(self, seeds: Any = None, episodes: Any = None, which: Bools | None = None) -> None:
        """`seeds` is one per episode, or an integer that counts up over them. So may be None."""
        chosen = np.ones(self.size, bool) if which is None else which
        seeds, episodes = as_plain(seeds), as_plain(episodes)
        if seeds is not None and not isinstance(seeds, Each):
            seeds = [check_integer("seed", seeds, 0) + k for k in range(self.size)]
        if not isinstance(episodes, Each):
            episodes = [episodes] * self.size
        episodes = [_without_point(as_plain(episode)) for episode in episodes]
        seeds = self._one_each("seed", seeds, None)
        episodes = self._one_each("episode", episodes, len(self.scenario.episode_starts) - 1)

        clock = self.state.clock
        for k in np.flatnonzero(chosen):
            if seeds[k] is not None:
                clock["seed"][k], clock["resets"][k] = seeds[k] % 2**64, 0
            elif clock["resets"][k] == 0:  # only now, so that copies made before differ
                clock["seed"][k] = secrets.randbits(64)
            clock["wanted_episode"][k] = -1 if episodes[k] is None else episodes[k]
        self._play(np.where(chosen, Task.RESET, Task.NONE))

    def restart(self, which: Bools) -> None:
        """Reset some episodes, each to the next of its own seed."""
        self._play(np.where(which, Task.RESET, Task.NONE))

    def step(self, actions: Floats, restart: Bools | None = None) -> None:
        """`actions` has shape (episodes, users, entries). Episodes in `restart` reset instead."""
        if not (self.running if restart is None else self.running | restart).all():
            raise InputError("step: no episode is running; call reset() first")
        check_size(actions, self.agents)
        self.state.users.action[...] = actions
        self._play(Task.STEP if restart is None else np.where(restart, Task.RESET, Task.STEP))

    def close(self) -> None:
        if self._pool is not None and self._pool_owner == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def _one_each(self, name: str, values: Any, most: int | None) -> list[int | None]:
        if values is None:
            return [None] * self.size
        if len(values) != self.size:
            raise InputError(
                f"{name}: expected one per environment, {self.size}, got {len(values)}"
            )
        return [None if value is None else check_integer(name, value, 0, most) for value in values]

    def _play(self, tasks: Any) -> None:
        self.state.clock["task"] = tasks
        fresh = () if tasks is Task.STEP else np.flatnonzero(tasks == Task.RESET)
        if len(fresh):
            self.state.memory.memo["periods"][fresh] = 0
            for part, first in zip(self.state.memory, self._first_memory, strict=False):
                part[fresh] = first
        if self._call():
            self._solve_by_ipopt()
            self._call()
        if len(fresh):
            self.infos[fresh, :, : INFO.index("fallback")] = 0.0
            self.state.users.reward[fresh] = 0.0

    @cached_property
    def _first_memory(self) -> tuple:
        """What the solver starts a reset from: nothing, or the optimum of the only episode."""
        if len(self.scenario.episode_starts) > 1:
            return ()
        state = self._make_state(1)
        state.clock["task"] = Task.RESET
        self._bind(state, *np.zeros((2, 1), np.int64))()
        return select(state.memory, 0)

    @cached_property
    def _players(self) -> list[Callable[[], int]]:
        """One call for each thread."""
        # Episodes in play at once are far apart, so that threads share no cache line.
        order = np.argsort(np.arange(self.size) % -(-self.size // self.threads), kind="stable")
        return [self._bind(self.state, order, self._tickets) for _ in range(self.threads)]

    def _bind(self, state: State, order: Ints, tickets: Ints) -> Callable[[], int]:
        """A call of `play` with its own working room. The first loads or compiles the kernels."""
        bench, first = self._make_bench(), select(state, 0)
        playing = self.world, self._structure, Rows(state), bench, order, tickets
        posed = self._structure, bench.work, first.memory, first.problem, 0, 0
        solving = *posed, False, first.dispatch, state.tally[0]
        # The solver takes longest, which leaves time for what planners will need.
        settling = bench.ledger, first.problem, first.dispatch, 0, first.accounts
        prepare((solve, *solving), (play, *playing, 0), (fill_accounts, *settling))
        return play.bind(*playing, solve.address(*solving))

    def _make_state(self, size: int) -> State:
        entries = len(self.observation_names), len(self.state_names)
        return make_state(self.world, self.system, self._structure, size, *entries)

    def _make_bench(self) -> Bench:
        horizon = self.scenario.horizon_steps
        return Bench(
            make_work(self._structure, horizon),
            make_ledger(self.system),
            make_room(horizon, self.world.user["sites"].max()),
        )

    def _call(self) -> int:
        self._tickets[0] = 0
        if self.threads == 1:
            return self._players[0]()
        if self._pool is None or self._pool_owner != os.getpid():  # threads do not survive a fork
            self._pool, self._pool_owner = ThreadPoolExecutor(self.threads - 1), os.getpid()
        others = [self._pool.submit(player) for player in self._players[1:]]
        try:
            waiting = self._players[0]()
        finally:
            also_waiting = sum(other.result() for other in others)
        return waiting + also_waiting

    @cached_property
    def _ipopt(self) -> Dispatcher:
        return Dispatcher(self.system, "ipopt")

    def _solve_by_ipopt(self) -> None:
        for k in np.flatnonzero(self.state.clock["task"] == Task.SETTLE).tolist():
            state = select(self.state, k)
            periods = slice(int(state.clock["periods"]))
            solved = self._ipopt.solve(select(state.problem, periods), self.options.needs_marginal)
            for target, array in zip(state.dispatch, solved, strict=True):
                target[periods] = array
            if self.options.solver == "fast":
                state.clock["fell_back"] = True
                state.tally["fallbacks"] += 1

    def __reduce__(self) -> tuple:
        return type(self), (self.scenario, self.options, self.size, self.threads), self.state

    def __setstate__(self, state: Any) -> None:
        _copy_into(self.state, state)


def _without_point(episode: Any) -> Any:
    """Infos hold floats alone, so `episode_index` comes back as one."""
    return int(episode) if isinstance(episode, float) and episode.is_integer() else episode


def _copy_into(target: tuple, source: tuple) -> None:
    for part, value in zip(target, source, strict=True):
        if isinstance(part, tuple):
            _copy_into(part, value)
        else:
            part[...] = value
