"""`cdr compile`"""

import warnings

from cdr_env.errors import InputError

from ..output import JsonFlag, print_json


def command(as_json: JsonFlag = False) -> None:
    """Compile the simulation and the solver now, so that later runs start from the cache."""
    from cdr_env.compiled.cache import NoCacheWarning, writable_folder

    with warnings.catch_warnings(action="error", category=NoCacheWarning):
        try:
            use_all_compiled_code()
        except NoCacheWarning as warning:
            raise InputError(str(warning)) from None
    folder = writable_folder()
    if as_json:
        print_json({"folder": folder and str(folder)})
    else:
        print(f"Everything is compiled. The cache is {f'in {folder}' if folder else 'read-only'}.")


def use_all_compiled_code() -> None:
    """Play short episodes that between them call every compiled function.

    Machine code depends on the types of arrays and not on their sizes, so it serves all scenarios.
    """
    import cdr_env

    from ..play import make_env, play
    from ..policies import make_policy

    cdr_env.carbon_intensity(2, [0], [1], [1.0], [-1.0], [0], [1.0], [1.0])
    battery = {"power_mw": 20, "energy_mwh": 40}
    overrides = {
        "time": {"episode_steps": 3, "horizon_steps": 3},
        "users": [{"kind": "battery", "buses": [3], **battery}],
        "storage": [{"name": "store", "bus": 3, **battery}],
    }
    scenario = cdr_env.load_scenario("paper39", overrides)
    for name in ("greedy", "iterative", "social"):
        policy = make_policy(name)
        env = make_env(scenario, policy)
        play(env, policy)
    env.reset(seed=0)
    env.state()
    outlook = env.outlook(foresight=True)
    outlook.evaluate(outlook.default_mw).gradient(footprint_kg=1)
    # With this solver, the directions of the operator's batteries are checked from Python.
    cdr_env.parallel_env(scenario, solver="ipopt").reset(seed=0)
