"""A new kind of device in one file: an electrolyser that keeps a hydrogen tank supplied.

    python examples/new_device.py

No policy or optimiser knows of electrolysers. Each works from the `Dynamics` below.
"""

import numpy as np
from pydantic import Field, PositiveFloat

from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy
from cdr_env.devices.dynamics import Dynamics
from cdr_env.devices.kind import DeviceContext, DeviceKind, register_device_kind


class Electrolyser(DeviceKind):
    """A plant that draws hydrogen at a steady rate. The state is the MWh in its tank."""

    efficiency: float = Field(0.65, gt=0, le=1)
    tank_hours: PositiveFloat = 6.0
    """How long a full tank would last."""

    def dynamics(self, context: DeviceContext) -> Dynamics:
        offtake_mw = self.efficiency * context.base_mw
        tank_mwh = self.tank_hours * offtake_mw
        last = np.arange(context.hour.shape[1]) == context.hour.shape[1] - 1
        return Dynamics(
            p_min_mw=0.0,
            p_max_mw=2 * context.base_mw,
            nominal_mw=context.base_mw,
            gain=self.efficiency * context.step_hours,
            drift=-offtake_mw * context.step_hours,
            # The tank starts and ends half full, so that no policy gains by emptying it.
            initial_state=tank_mwh / 2,
            target=np.where(last, tank_mwh / 2, np.nan),
            state_min=np.where(last, tank_mwh / 2, 0.0),
            state_max=np.where(last, tank_mwh / 2, tank_mwh),
        )


register_device_kind("electrolyser", Electrolyser)

SCENARIO = {
    "extends": "paper39",
    "users": [{"kind": "electrolyser", "buses": [8, 16], "tank_hours": 8}],
}

if __name__ == "__main__":
    for name in ("nominal", "greedy", "iterative", "kkt", "social"):
        policy = make_policy(name)
        result = play(make_env(SCENARIO, policy), policy)
        print(f"{name:10} {result.cost / 1e6:.4f} M$  {result.emissions_kg / 1e6:.2f} kt")
