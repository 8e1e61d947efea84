"""Copy what planners may know out of one episode of a batch."""

from functools import cached_property

import numpy as np

from cdr_env.arrays import Floats, Ints, Records
from cdr_env.compiled import entry, select
from cdr_env.devices.feasible import FeasibleSet
from cdr_env.devices.owner import Owners, OwnerTerms
from cdr_env.devices.viability import Corridor, CorridorRow
from cdr_env.dispatch.fast.layout import Memory
from cdr_env.dispatch.problem import Problem, blank_problem
from cdr_env.errors import InputError
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.chargers import expect_arrivals, start_sessions
from cdr_env.simulation.conditions import true_profiles
from cdr_env.simulation.model import Model
from cdr_env.simulation.operator import pose_without_users
from cdr_env.simulation.outages import FORESIGHT
from cdr_env.simulation.outlook import Outlook
from cdr_env.simulation.rates import all_tariffs
from cdr_env.simulation.state import Device, Session, State
from cdr_env.simulation.users import plan_on


@entry
def _pose(model: Model, state: State, profiles: Floats, seen: Ints, out: Problem) -> None:
    pose_without_users(model, state, profiles, seen[0], out)
    if seen[0] != FORESIGHT:  # with foresight, the chargers' corridors hold the later vehicles
        expect_arrivals(model, state, out)


@entry
def _plan_devices(
    model: Model,
    state: State,
    step: int,
    profiles: Floats,
    devices: Records[Device],
    sessions: Records[Session],
    corridors: Records[Corridor],
    default_mw: Floats,
) -> None:
    for u in model.fleets.chargers:  # their sessions are drawn again
        start_sessions(model, state.conditions.episode, u, sessions[u])
        devices[u].stages = len(profiles)
    plan_on(model, state.conditions, step, profiles, True, devices, sessions, corridors, default_mw)


class PlanningReader:
    """Makes the outlooks of one episode of a batch, and its view in hindsight."""

    def __init__(self, batch: Batch, index: int = 0) -> None:
        self._batch, self._index = batch, index
        self._model, self._state = batch.model, select(batch.state, index)

    def __reduce__(self) -> tuple:
        return type(self), (self._batch, self._index)  # copied views would not follow the state

    def outlook(self, foresight: bool) -> Outlook:
        batch, model, state = self._batch, self._model, self._state
        step, periods = int(state.clock["step"]), int(state.clock["periods"])
        if not periods:
            raise InputError("outlook: no episode is running; call reset() first")
        users, agents, states = state.users, model.user, state.users.device["state"].copy()
        if foresight:
            batch.gave_foresight = True
            profiles = true_profiles(model, state.conditions, step, periods)
            default_mw, corridors = self._plan_devices(step, users.device.copy(), profiles)
        else:
            profiles = state.forecast[:periods]
            default_mw, corridors = users.default_mw[:, :periods], users.corridor[:, :periods]
        tariff, export_price = all_tariffs(agents, profiles)
        own = {"default_mw": default_mw.T, "tank_kg_per_mwh": users.tank_kg_per_mwh[:, :periods].T}
        own |= {"tariff_per_mwh": tariff, "export_price_per_mwh": export_price}
        published = users.signal[..., :periods].transpose(1, 2, 0).copy()
        return Outlook(
            system=batch.system,
            problem=self._pose(profiles, FORESIGHT if foresight else state.clock["solved_step"]),
            step=step,
            steps_left=batch.scenario.episode_steps - step,
            damage_per_kg=float(model.rules["damage_per_kg"]),
            all_owners=self._owners(corridors.copy(), states),
            default_mw=default_mw.T.copy(),
            tariff_per_mwh=tariff,
            export_price_per_mwh=export_price,
            agents=self._agents,
            _names=batch.agents,
            _signals={s.option: x for s, x in zip(batch.signals, published, strict=True)},
            _of_users={name: values.copy() for name, values in own.items()},
            _states=states,
            _storage_users=model.storage_users,
            _stored_kg=np.append(
                users.device["stored_kg"][model.storage_users], state.battery["kg"]
            ),
            _setting=(
                batch.scenario,
                state.conditions.episode["first_row"] + step,
                profiles.copy(),
            ),
            _solver=batch.options.solver,
            _warm_start=Memory._make([np.copy(array) for array in state.memory]),  # type: ignore[arg-type]
        )

    def hindsight(self) -> Owners:
        """Return what the users could have done in the whole episode, under the true weather."""
        model, state, steps = self._model, self._state, self._batch.scenario.episode_steps
        if state.clock["step"] < steps:
            raise InputError("hindsight: the episode has not ended")
        initial = self._initial_states()
        devices = Device.table(state=initial, reference=initial)
        truth = true_profiles(model, state.conditions, 0, steps)
        return self._owners(self._plan_devices(0, devices, truth)[1], initial)

    def feasible_in_hindsight(self) -> tuple[FeasibleSet, ...]:
        return tuple(map(FeasibleSet, self.hindsight().corridors, self._initial_states().tolist()))

    def _initial_states(self) -> Floats:
        episode, rows = self._state.conditions.episode["index"], self._model.user["device_row"]
        return self._model.device_episode["initial_state"][episode, rows]

    def _plan_devices(
        self, step: int, devices: Records[Device], profiles: Floats
    ) -> tuple[Floats, Records[Corridor]]:
        """Return the default plans and the corridors, each (users, T), from these states."""
        ahead = max(len(profiles), self._model.rules["corridor_steps"])
        sessions, corridors = Session.zeros(len(devices)), CorridorRow.zeros(len(devices), ahead)
        default_mw = np.zeros((len(devices), len(profiles)))
        planned = devices, sessions, corridors, default_mw
        _plan_devices(self._model, self._state, step, profiles, *planned)
        return default_mw, corridors[:, : len(profiles)]

    def _pose(self, profiles: Floats, seen: int) -> Problem:
        """Return C-PD without the users, with the outages that step `seen` knows of."""
        given, step, problem, pose = self._posing
        given[: len(profiles)], step[0] = profiles, seen
        pose()
        return Problem._make([array[: len(profiles)].copy() for array in problem])

    @cached_property
    def _posing(self) -> tuple:
        """The arrays that `_pose` reads and writes, and its call bound to them."""
        profiles, seen = np.zeros_like(self._state.forecast), np.zeros(1, np.int64)
        problem = blank_problem(self._batch.system, len(profiles))
        return (
            profiles,
            seen,
            problem,
            _pose.bind(self._model, self._state, profiles, seen, problem),
        )

    @cached_property
    def _agents(self) -> Records:
        agents = self._model.user.copy()
        agents.flags.writeable = False  # every outlook shares it
        return agents

    @cached_property
    def _owner_terms(self) -> Records[OwnerTerms]:
        agents = self._model.user
        first = agents[agents["first_site"] == np.arange(len(agents))]
        shared = ("first_site", "sites", "unmet_price")
        renamed = {"share": first["pool_share"], "wear_per_mwh": first["shortfall_price"]}
        return OwnerTerms.table(**{name: first[name] for name in shared}, **renamed)

    def _owners(self, corridors: Records[Corridor], states: Floats) -> Owners:
        terms = self._owner_terms.copy()
        terms["state"] = states[terms["first_site"]]
        return Owners(terms, corridors, self._batch.scenario.step_hours)
