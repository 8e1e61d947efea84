"""Copy each executed period out of the state, into the record that `history` keeps."""

from operator import itemgetter

import numpy as np

from cdr_env.arrays import Floats
from cdr_env.compiled import select
from cdr_env.simulation.batch import Batch
from cdr_env.simulation.measures import HISTORY, Period, measures

_IN_ORDER = itemgetter(*(measure.name for measure in measures(HISTORY)))


class Recorder:
    """Reads the period that a batch's first episode has just executed."""

    def __init__(self, batch: Batch) -> None:
        self._batch, state = batch, select(batch.state, 0)
        solved = (select(part, 0) for part in (state.problem, state.dispatch, state.accounts))
        first = {name: view for part in solved for name, view in part._asdict().items()}
        first["available_mw"] = state.available_mw
        in_service = np.split(state.conditions.outages.in_service, [len(state.available_mw)])
        first["generator_in_service"], first["branch_in_service"] = in_service
        outcome = {
            name: state.users.outcome[name] for name in state.users.outcome.dtype.names or ()
        }
        own = {"user_load_mw": outcome["load_mw"], "device_state": state.users.device["state"]}
        batteries = {f"store_{name}": state.battery[name] for name in ("mw", "mwh", "kg")}
        views = outcome | first | own | batteries
        self._derivatives = {
            "price_per_mwh": first["price"].T,
            "marginal_kg_per_mwh": first["marginal"].T,
        }
        stored = [each for each in measures(HISTORY) if each.name not in self._derivatives]
        self._arrays = {each.name: views[each.name] for each in stored if each.axis != "system"}
        self._scalars = {each.name: views[each.name] for each in stored if each.axis == "system"}

    def __reduce__(self) -> tuple:
        return type(self), (self._batch,)  # copies of the views would not follow the state

    def last_period(self) -> Period:
        fields = {name: view.copy() for name, view in self._arrays.items()}
        mvar_per_mw = self._power_factors(fields)
        for name, (active, reactive) in self._derivatives.items():
            fields[name] = active + mvar_per_mw * reactive
        for name, view in self._scalars.items():
            fields[name] = view.item(0)
        return Period._make(_IN_ORDER(fields))  # faster than passing so many keywords

    def _power_factors(self, fields: dict[str, Floats]) -> Floats:
        """Return the Mvar per MW of what each bus consumes, before users' exports are netted."""
        load_mw, load_mvar, model = fields["load_mw"], fields["load_mvar"], self._batch.model
        if len(model.storage_users):
            bus, export_mw = model.user["bus"], fields["export_mw"]
            load_mw = load_mw + np.bincount(bus, export_mw, len(load_mw))
            export_mvar = export_mw * model.user["mvar_per_mw"]
            load_mvar = load_mvar + np.bincount(bus, export_mvar, len(load_mw))
        return np.divide(load_mvar, load_mw, out=np.zeros(len(load_mw)), where=load_mw > 1e-12)
