"""The yardstick for speed: IPOPT alone on the same dispatch problems, given its best chance.

The model is built beforehand and expanded to scalar expressions. It has no emergency variables but
active supply at load buses. Each solve starts from the last primal and dual solution, moved on by
one period. Only the call to IPOPT is timed.
"""

import time
from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from cdr_env.arrays import Floats
from cdr_env.dispatch.ipopt import build_dispatch
from cdr_env.dispatch.problem import Problem, System
from cdr_env.dispatch.programme import Programme, Solution, nlpsol

COLD = {"tol": 1e-6, "mu_strategy": "adaptive"}
WARM = COLD | {
    "mu_init": 1e-3,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
}


class Yardstick:
    """Times IPOPT on episodes of one system. `load_buses` are positions in its network."""

    def __init__(self, system: System, load_buses: ArrayLike) -> None:
        self.system = system
        self.load_buses = np.unique(np.asarray(load_buses, dtype=np.int64))
        self.solutions: list[Solution] = []
        """Those of the episode last timed."""
        self._programmes: dict[int, Programme] = {}
        self._solvers: dict[tuple[int, bool], ca.Function] = {}

    def seconds(self, problems: Sequence[Problem]) -> list[float]:
        """Return the CPU seconds for each problem of an episode: the reset's, then each step's.

        A solve that fails gives NaN, since its time would flatter whatever is compared with it, and
        the next one starts cold. That happens where a dispatch needs spill or reactive supply.
        """
        seconds = []
        self.solutions = []
        for index, problem in enumerate(problems):
            periods = len(problem.load_mw)
            warm = index > 0 and self.solutions[-1].converged
            solver = self._solver(periods, warm)
            arguments = self._programmes[periods].arguments(problem._asdict())
            if warm:
                before = len(problems[index - 1].load_mw)
                # The first step solves the same periods as the reset.
                arguments |= self._moved_on(before, periods, steps=int(index > 1))
            inputs = {name: ca.DM(value) for name, value in arguments.items()}
            start = time.thread_time()
            result = solver(**inputs)
            elapsed = time.thread_time() - start
            self.solutions.append(Solution.read(solver, result))
            seconds.append(elapsed if self.solutions[-1].converged else np.nan)
        return seconds

    def _solver(self, periods: int, warm: bool) -> ca.Function:
        if periods not in self._programmes:
            self._programmes[periods] = Programme(periods)
            build_dispatch(self._programmes[periods], self.system, only_supply_at=self.load_buses)
        if (periods, warm) not in self._solvers:
            programme = self._programmes[periods]
            derivatives = {name: each.expand() for name, each in programme.derivatives.items()}
            options = WARM if warm else COLD
            self._solvers[periods, warm] = nlpsol(programme.nlp.expand(), derivatives, options)
        return self._solvers[periods, warm]

    def _moved_on(self, before: int, periods: int, steps: int) -> dict[str, Floats]:
        """Shift the last solution in time for a warm start. A new period copies the one before."""
        last = self.solutions[-1]
        source = np.minimum(np.arange(periods) + steps, before - 1)
        ramps, first_state = int(self.system.ramped.sum()), len(last.lam_g)
        first_state -= self.system.n_states * before
        first_ramp = first_state - ramps * (before - 1)
        own, of_ramps, of_states = np.split(last.lam_g, [first_ramp, first_state])
        into_period = np.vstack([of_ramps.reshape(before - 1, ramps), np.zeros(ramps)])

        def moved(vector: Floats) -> Floats:
            return vector.reshape(before, len(vector) // before)[source].ravel()

        lam_g = np.concatenate([moved(own), into_period[source[:-1]].ravel(), moved(of_states)])
        return {"x0": moved(last.x), "lam_x0": moved(last.lam_x), "lam_g0": lam_g}
