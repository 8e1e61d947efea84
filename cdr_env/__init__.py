"""Carbon-aware demand response on exact AC dispatch, for PettingZoo and Gymnasium."""

import gymnasium
import pettingzoo

from cdr_env.envs.parallel import ParallelEnv, env, parallel_env
from cdr_env.envs.vector import vector_env
from cdr_env.errors import InputError, SolverError
from cdr_env.grid.carbon import carbon_intensity
from cdr_env.policy import LocalPolicy, Policy
from cdr_env.scenario.model import Scenario
from cdr_env.scenario.registry import list_scenarios, load_scenario, register_scenario
from cdr_env.simulation.signal_table import signal

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "LocalPolicy",
    "ParallelEnv",
    "Policy",
    "Scenario",
    "SolverError",
    "carbon_intensity",
    "env",
    "list_scenarios",
    "load_scenario",
    "parallel_env",
    "register_scenario",
    "signal",
    "vector_env",
]

gymnasium.register(
    "cdr_env/Central-v0",
    entry_point="cdr_env.envs.single:CentralEnv",
    vector_entry_point="cdr_env.envs.vector:CentralVectorEnv",
)
gymnasium.register("cdr_env/User-v0", entry_point="cdr_env.envs.single:UserEnv")
pettingzoo.register("parallel", "cdr_env/Users-v0", "cdr_env:parallel_env")
pettingzoo.register("aec", "cdr_env/Users-v0", "cdr_env:env")
