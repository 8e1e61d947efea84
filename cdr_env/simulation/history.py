"""Copy each executed period out of the state, into the record that `history` keeps."""

from operator import itemgetter

import numpy as np

from cdr_env.compiled import select
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.horizon import SLOPES, power_factors
from cdr_env.simulation.measures import HISTORY, Period, measures

_IN_ORDER = itemgetter(*(measure.name for measure in measures(HISTORY)))


class Recorder:
    """Reads the period just executed: in one episode, or with a first axis for all of them."""

    def __init__(self, batch: Batch, index: int | slice = 0) -> None:
        self._batch, self._index, state = batch, index, select(batch.state, index)
        solved = batch.state.problem, batch.state.dispatch, batch.state.accounts
        views = {name: state.users.outcome[name] for name in state.users.outcome.dtype.names or ()}
        views["user_load_mw"], views["device_state"] = views["load_mw"], state.users.device["state"]
        views |= {
            m.name: views[m.name][..., 0] for m in measures(HISTORY, "system") if m.name in views
        }
        views |= {n: a[index, 0, ...] for part in solved for n, a in part._asdict().items()}
        views |= {f"store_{name}": state.battery[name] for name in ("mw", "mwh", "kg")}
        in_service = np.split(state.conditions.outages.in_service, [len(batch.model.generator)], -1)
        views["generator_in_service"], views["branch_in_service"] = in_service
        self._slopes = {name: views[slope] for name, slope in SLOPES.items()}
        stored = {m.name: views[m.name] for m in measures(HISTORY) if m.name not in self._slopes}
        self._arrays = {name: view for name, view in stored.items() if view.ndim}
        self._scalars = {name: view for name, view in stored.items() if not view.ndim}

    def __reduce__(self) -> tuple:
        return type(self), (self._batch, self._index)  # copied views would not follow the state

    def last_period(self) -> Period:
        fields = {name: view.copy() for name, view in self._arrays.items()}
        loads = fields["load_mw"], fields["load_mvar"]
        export_mw = fields["export_mw"][..., self._batch.model.storage_users]
        mvar_per_mw = power_factors(self._batch.storage_agents, *loads, export_mw)
        for name, slope in self._slopes.items():
            fields[name] = slope[..., 0] + mvar_per_mw * slope[..., 1]
        for name, view in self._scalars.items():
            fields[name] = view.item()
        return Period._make(_IN_ORDER(fields))  # faster than passing so many keywords
