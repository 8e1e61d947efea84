"""Learn a signal: fit a blend of published signals so that self-interested users serve the climate.

    python examples/learn_a_signal.py

The operator adds to the nodal price a charge on each of three measures of carbon. The three weights
are fitted on training days against the users' equilibrium, and the blend is scored on validation
days. It takes about two minutes.
"""

import numpy as np
from scipy.optimize import minimize

import cdr_env
from cdr_baselines import score
from cdr_baselines.play import make_env, play
from cdr_baselines.policies import make_policy

CARBON = ("marginal", "intensity", "average")


def make_blend(weights):
    """Return a signal in $/MWh. The weights are prices in $/kg on the signals of `CARBON`."""

    @cdr_env.signal(unit="$/MWh")
    def blend(grid):
        carbon = grid.marginal_kg_per_mwh, grid.intensity_kg_per_mwh, grid.average_kg_per_mwh
        return grid.price_per_mwh + sum(w * each for w, each in zip(weights, carbon, strict=True))

    return blend


def main(task="rts73", days=12, trials=30, scored_days=None):
    scenario = cdr_env.load_scenario(task)
    training_days = np.random.default_rng(0).choice(scenario.splits["train"], days, replace=False)
    env = make_env(scenario, make_policy("equilibrium"))

    def climate_cost(weights):
        users = make_policy("equilibrium", signal=make_blend(weights))
        return np.mean([play(env, users, day).climate_cost for day in training_days])

    simplex = 0.05 * np.eye(4, 3, -1)  # the first corner is the price alone
    options = {"initial_simplex": simplex, "maxfev": trials}
    weights = minimize(climate_cost, simplex[0], method="Nelder-Mead", options=options).x
    print("blend = price", *(f"{w:+.3f} × {name}" for w, name in zip(weights, CARBON, strict=True)))

    policies = {
        "blend": make_policy("equilibrium", signal=make_blend(weights)),
        **{signal: f"equilibrium+{signal}" for signal in ("price", "intensity", "climate")},
    }
    results = score(policies, suite="v2-validation", tasks=[task], episodes=scored_days, workers=0)
    print(results)
    return climate_cost(weights), climate_cost(simplex[0]), results


if __name__ == "__main__":
    main()
