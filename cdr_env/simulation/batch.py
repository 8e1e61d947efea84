"""A batch of episodes of one scenario: the object that every view of the environment wraps."""

import os
import secrets
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from cdr_env.arrays import Bools, Floats, Ints, Records
from cdr_env.compiled import Rows, prepare, select
from cdr_env.devices.projection import make_projection_workspace
from cdr_env.dispatch.accounts import fill_accounts, make_ledger
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.fast.layout import Tally, make_work
from cdr_env.dispatch.fast.solve import solve
from cdr_env.dispatch.fast.structure import make_structure
from cdr_env.errors import InputError, as_plain, check_integer
from cdr_env.scenario.model import Scenario
from cdr_env.simulation.global_view import state_names, write_global_views
from cdr_env.simulation.horizon import Grid, solved_arrays
from cdr_env.simulation.instructions import Instruction, run_instructions
from cdr_env.simulation.measures import INFO_NAMES, OUTCOME_NAMES, Outcome
from cdr_env.simulation.model import make_model, make_system
from cdr_env.simulation.observations import UNSEEN_IF_BLIND, observation_names
from cdr_env.simulation.options import Options
from cdr_env.simulation.signal_table import COMPILED, SignalLike, find_signal
from cdr_env.simulation.state import State, make_state
from cdr_env.simulation.step import Workspace

LARGEST_ACTION = 1e9
"""Actions outside ±1 are corrected like any other, up to this size."""

Each = list | tuple | range
_AMOUNTS = np.isin(OUTCOME_NAMES, ("fallback", "episode_index"), invert=True)


def check_size(actions: Floats, agents: tuple[str, ...]) -> None:
    """Refuse actions (episodes, agents, entries) that are NaN or absurdly large, by agent."""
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
        self.model = make_model(scenario, options)
        self._all_names = names = observation_names(self.model, options)  # as in the global state
        unseen = UNSEEN_IF_BLIND if options.blind else ()
        self._seen = np.flatnonzero([not name.startswith(unseen) for name in names])
        self.observation_names = tuple(names[k] for k in self._seen)
        self.signals, self.storage_agents = (
            options.published,
            self.model.user[self.model.storage_users],
        )
        self._structure = make_structure(self.system)
        self.state = self._make_state(size)
        self.action_shape = self.state.users.action.shape
        """(episodes, users, entries)"""
        self.reward_scale = float(self.model.rules["reward_scale"])
        self.gave_foresight = False
        """Whether the true future was revealed since the last reset, by an outlook or a copy."""

        self._tickets = np.zeros(1, np.int64)
        self._executor: ThreadPoolExecutor | None = None
        self._executor_pid = 0

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return state_names(self.scenario, self._all_names)

    @property
    def running(self) -> Bools:
        """Return which episodes have been reset and have not ended."""
        return self.state.clock["periods"] > 0

    @property
    def steps(self) -> Ints:
        """Return a view of the number of periods that each episode has executed."""
        return self.state.clock["step"]

    @property
    def ended(self) -> Bools:
        return self.steps == self.scenario.episode_steps

    @property
    def observations(self) -> np.ndarray:
        """Return an array of shape (episodes, users, entries), which may be a view."""
        written = self.state.users.observation
        return written.take(self._seen, axis=-1) if self.options.blind else written

    @property
    def rewards(self) -> Floats:
        """Return a view of shape (episodes, users)."""
        return self.state.users.reward

    @property
    def info(self) -> Records[Outcome]:
        """Return a view of shape (episodes, users), with a column for each of `OUTCOME_NAMES`."""
        return self.state.users.outcome

    @property
    def infos(self) -> Floats:
        """Return a view of shape (episodes, users, len(INFO_NAMES))."""
        return self.outcomes[..., : len(INFO_NAMES)]

    @cached_property
    def outcomes(self) -> Floats:
        """Return a view of shape (episodes, users, len(OUTCOME_NAMES))."""
        return self.info.view(np.float64).reshape(self.size, -1, len(OUTCOME_NAMES))

    @property
    def solver_stats(self) -> dict[str, int]:
        return {name: int(self.state.tally[name].sum()) for name in Tally.columns()}

    @property
    def draws(self) -> dict[str, Floats]:
        """Return what each episode drew for the profiles that vary, as in "load.scale"."""
        drawn, names = self.state.conditions.drawn, self.scenario.profiles.names
        was_reset = self.running | self.ended
        return {
            f"{names[p]}.{key}": np.where(was_reset, drawn[key][:, p], np.nan)
            for p in self.model.variation["profile"]
            for key in ("scale", "offset")
        }

    def executed(self, signal: SignalLike) -> Floats:
        """Return a signal's value in the period just executed, shape (episodes, users)."""
        return self.state.users.executed_signal[..., self.signals.index(find_signal(signal))].copy()

    def global_view(self) -> np.ndarray:
        """Return the global state of each episode, shape (episodes, len(state_names))."""
        views, write = self._global_views
        write()
        return views.copy()

    def actions_for(self, plans_mw: Floats, users: slice = np.s_[:]) -> Floats:
        """Return the actions that ask for these plans, of shape (episodes, users, horizon)."""
        if not self.running.all():
            raise InputError("actions: no episode is running; call reset() first")
        entries = self.action_shape[-1]
        stages = self.state.users.corridor[:, users, :entries]
        width = stages["p_max_mw"] - stages["p_min_mw"]
        counts = (width > 0) & (np.arange(entries) < self.state.clock["periods"][:, None, None])
        above = plans_mw[..., :entries] - stages["p_min_mw"]
        actions = np.divide(2 * above, width, out=np.ones_like(above), where=counts) - 1
        return np.where(np.abs(actions) < 1 + 1e-12, actions.clip(-1, 1), actions)

    def plans_for(self, actions: Floats) -> Floats:
        """Return the plans (episodes, users, horizon) that actions would become, without a step."""
        if not self.running.all():
            raise InputError("actions: no episode is running; call reset() first")
        check_size(actions, self.agents)
        users = self.state.users
        touched = users.action, users.device, users.plan_mw, users.outcome
        kept = tuple(array.copy() for array in touched)
        try:
            users.action[...], self.state.clock["instruction"] = actions, Instruction.ACT
            self._call()
            return users.plan_mw.copy()
        finally:
            _copy_into(touched, kept)

    def reset(self, seeds: Any = None, episodes: Any = None, which: Bools | None = None) -> None:
        """Reset the episodes in `which`, or all of them.

        `seeds` has an entry for each episode, or is an integer that counts up over them. `episodes`
        has an entry for each, or one for all. Either may be None, and so may any entry.
        """
        chosen = np.ones(self.size, bool) if which is None else which
        seeds, episodes = as_plain(seeds), as_plain(episodes)
        if seeds is not None and not isinstance(seeds, Each):
            seeds = [check_integer("seed", seeds, 0) + k for k in range(self.size)]
        if not isinstance(episodes, Each):
            episodes = [episodes] * self.size
        episodes = [_without_point(as_plain(episode)) for episode in episodes]
        seeds = self._one_each("seed", seeds, None)
        episodes = self._one_each("episode", episodes, len(self.scenario.episode_starts) - 1)

        seed, self.gave_foresight = self.state.seed, False
        for k in np.flatnonzero(chosen):
            if seeds[k] is not None:
                seed["value"][k], seed["resets"][k] = seeds[k] % 2**64, 0
            elif seed["resets"][k] == 0:  # drawn only now, so that earlier copies play other days
                seed["value"][k] = secrets.randbits(64)
            seed["wanted_episode"][k] = -1 if episodes[k] is None else episodes[k]
        self._run(np.where(chosen, Instruction.BEGIN, Instruction.NONE))

    def restart(self, which: Bools) -> None:
        """Reset some episodes, each to the next of its own seed."""
        self._run(np.where(which, Instruction.BEGIN, Instruction.NONE))

    def step(self, actions: Floats, restart: Bools | None = None) -> None:
        """Step with actions (episodes, users, entries). Episodes in `restart` reset instead."""
        if not (self.running if restart is None else self.running | restart).all():
            raise InputError("step: no episode is running; call reset() first")
        check_size(actions, self.agents)
        self.state.users.action[...] = actions
        self._run(
            Instruction.STEP
            if restart is None
            else np.where(restart, Instruction.BEGIN, Instruction.STEP)
        )

    def close(self) -> None:
        if self._executor is not None and self._executor_pid == os.getpid():
            self._executor.shutdown()
        self._executor = None

    def _one_each(self, name: str, values: Any, most: int | None) -> list[int | None]:
        if values is None:
            return [None] * self.size
        if len(values) != self.size:
            raise InputError(
                f"{name}: expected one per environment, {self.size}, got {len(values)}"
            )
        return [None if value is None else check_integer(name, value, 0, most) for value in values]

    def _run(self, instructions: Any) -> None:
        self.state.clock["instruction"] = instructions
        fresh = (
            ()
            if instructions is Instruction.STEP
            else np.flatnonzero(instructions == Instruction.BEGIN)
        )
        if len(fresh):
            self.state.memory.memo["periods"][fresh] = 0
            part: Any
            for part, first in zip(self.state.memory, self._first_memory, strict=False):
                part[fresh] = first
        try:
            if self._call():
                self._solve_by_ipopt()
                self._call()
            if len(self.signals) > len(COMPILED):
                self._finish(np.broadcast_to(instructions, self.size))
        finally:  # no episode may take a stale dispatch for its next one
            self.state.clock["solved_by_ipopt"] = False
        if len(fresh):
            self.outcomes[fresh] = np.where(_AMOUNTS, 0.0, self.outcomes[fresh])
            self.state.users.reward[fresh] = 0.0

    def _finish(self, instructions: Ints) -> None:
        """Compute the signals that are not compiled, and then finish each instruction."""
        state, clock, episodes = self.state, self.state.clock, np.flatnonzero(instructions)
        if not len(episodes):
            return
        arrays = solved_arrays(state.problem, state.dispatch, state.accounts, state.forecast)
        rows = state.conditions.episode["first_row"] + clock["step"]
        solved = episodes, rows[episodes], clock["periods"][episodes]
        grid = Grid(self.scenario, self.storage_agents, arrays, *solved)
        try:
            for k, signal in enumerate(self.signals[len(COMPILED) :]):
                state.nodal_signal[episodes, k] = signal.at_buses(grid)
        except BaseException:  # every episode then needs a reset
            clock["step"] = clock["periods"] = 0
            raise
        kept, grid = weakref.ref(grid), None  # type: ignore[assignment]
        if kept():  # a function has kept it, so it must not follow the state
            arrays.update({name: array.copy() for name, array in arrays.items()})
        stepped = instructions[episodes] == Instruction.STEP
        halves = np.where(stepped, Instruction.FINISH_STEP, Instruction.FINISH_RESET)
        clock["instruction"][episodes] = halves
        self._call()

    @cached_property
    def _first_memory(self) -> tuple:
        """Return the solver's start for a reset: nothing, or the optimum of the only episode."""
        if len(self.scenario.episode_starts) > 1:
            return ()
        state = self._make_state(1)
        state.clock["instruction"] = Instruction.BEGIN
        self._bind(state, *np.zeros((2, 1), np.int64))()
        return select(state.memory, 0)

    @cached_property
    def _thread_calls(self) -> list[Callable[[], int]]:
        """Return one compiled call for each thread."""
        # Episodes in play at once are far apart, so that threads share no cache line.
        order = np.argsort(np.arange(self.size) % -(-self.size // self.threads), kind="stable")
        return [self._bind(self.state, order, self._tickets) for _ in range(self.threads)]

    def _bind(self, state: State, order: Ints, tickets: Ints) -> Callable[[], int]:
        """Bind `run_instructions` to a new workspace. The first call loads or compiles it."""
        workspace, first = self._make_workspace(), select(state, 0)
        playing = self.model, Rows(state), workspace, order, tickets
        posed = self._structure, workspace.solver, first.memory, first.problem, 0, 0
        solving = *posed, False, first.dispatch, state.tally[0]  # type: ignore[index]
        # The solver takes longest, which leaves time for what planners will need.
        settling = workspace.ledger, first.problem, first.dispatch, 0, first.accounts
        prepare((solve, *solving), (run_instructions, *playing, 0), (fill_accounts, *settling))
        return run_instructions.bind(*playing, solve.address(*solving))

    def _make_state(self, size: int) -> State:
        entries = len(self._all_names)
        return make_state(self.model, self.system, self._structure, size, entries)

    @cached_property
    def _global_views(self) -> tuple[np.ndarray, Callable[[], None]]:
        views = np.zeros((self.size, len(self.state_names)), np.float32)
        return views, write_global_views.bind(self.model, Rows(self.state), views)

    def _make_workspace(self) -> Workspace:
        horizon = self.scenario.horizon_steps
        return Workspace(
            self._structure,
            make_work(self._structure, horizon),
            make_ledger(self.system),
            make_projection_workspace(horizon, self.model.user["sites"].max()),
        )

    def _call(self) -> int:
        self._tickets[0] = 0
        if self.threads == 1:
            return self._thread_calls[0]()
        if (
            self._executor is None or self._executor_pid != os.getpid()
        ):  # threads do not survive a fork
            self._executor, self._executor_pid = ThreadPoolExecutor(self.threads - 1), os.getpid()
        others = [self._executor.submit(call) for call in self._thread_calls[1:]]
        try:
            waiting = self._thread_calls[0]()
        finally:
            self._tickets[0] = self.size  # after Ctrl-C, the other threads take no further episode
            also_waiting = sum(other.result() for other in others)
        return waiting + also_waiting

    @cached_property
    def _ipopt(self) -> Dispatcher:
        return Dispatcher(self.system, "ipopt")

    def _solve_by_ipopt(self) -> None:
        for k in np.flatnonzero(self.state.clock["instruction"] != Instruction.NONE).tolist():
            state = select(self.state, k)
            periods = slice(int(state.clock["periods"]))
            solved = self._ipopt.solve(select(state.problem, periods), self.options.needs_marginal)
            for target, array in zip(state.dispatch, solved, strict=True):
                target[periods] = array
            state.clock["solved_by_ipopt"] = True
            state.tally["fallbacks"] += self.options.solver == "fast"

    def __reduce__(self) -> tuple:
        saved = self.state, self.gave_foresight
        self.gave_foresight |= bool(self.running.any())  # a copy can be stepped into the future
        return type(self), (self.scenario, self.options, self.size, self.threads), saved

    def __setstate__(self, saved: tuple[State, bool]) -> None:
        state, self.gave_foresight = saved
        _copy_into(self.state, state)


def _without_point(episode: Any) -> Any:
    """Accept a whole float as an episode, since `info["episode_index"]` is one."""
    return int(episode) if isinstance(episode, float) and episode.is_integer() else episode


def _copy_into(target: tuple, source: tuple) -> None:
    for part, value in zip(target, source, strict=True):
        if isinstance(part, tuple):
            _copy_into(part, value)
        else:
            part[...] = value
