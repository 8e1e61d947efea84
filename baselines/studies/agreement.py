"""Stress the fast solver with random and bang-bang play, and check it against IPOPT."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdr_env.arrays import Floats, Records
from cdr_env.compiled import select
from cdr_env.dispatch.accounts import Accounts, account, imbalance_mva
from cdr_env.dispatch.ipopt import IpoptSolver
from cdr_env.dispatch.problem import Dispatch, Problem
from cdr_env.envs.common import make_batch
from cdr_env.simulation.batch import Batch

STYLES = ("random", "bang-bang", "together")
"""Uniform actions; each agent at one end or the other; all agents at the same end."""
COST_TOLERANCE = 1e-5


def draw_actions(generator: np.random.Generator, style: str, shape: tuple[int, ...]) -> Floats:
    """Return random actions in a given style, with the `shape` (episodes, agents, entries)."""
    actions = generator.uniform(-1, 1, shape)
    if style == "together":
        actions[:] = actions[:, :1]
    return actions if style == "random" else np.sign(actions)


@dataclass
class Agreement:
    steps: int = 0
    stressed_steps: int = 0
    """Those whose horizon has emergency supply or spill."""
    fallbacks: int = 0
    missed_deadlines: int = 0
    compared: int = 0
    """Steps without stress that IPOPT solved too. The next two are the largest among them."""
    cost_gap: float = 0.0
    intensity_gap_kg_per_mwh: float = 0.0
    stressed_cost_gaps: list[float] = field(default_factory=list)
    """The fast solver's cost over IPOPT's, less one, for each stressed step compared."""
    spilled_cost_gaps: list[float] = field(default_factory=list)
    """Those of them with active spill, where wasting power pays and local optima abound."""
    imbalance_mva: float = 0.0

    @property
    def other_optima(self) -> list[float]:
        return [gap for gap in self.stressed_cost_gaps if abs(gap) > COST_TOLERANCE]


def check_agreement(
    scenario: Any, style: str, episodes: int, samples: int, seed: int = 0, **options: Any
) -> Agreement:
    """Play whole episodes, and give `samples` steps, drawn at random, to IPOPT as well."""
    size = min(episodes, 64)
    batch, result = make_batch(scenario, size, split="all", **options), Agreement()
    generator, ipopt = np.random.default_rng(seed), IpoptSolver(batch.system)
    shape = (-(-episodes // size), batch.scenario.episode_steps, size)
    sampled = (generator.permutation(int(np.prod(shape))) < samples).reshape(shape)
    has_deadlines = np.array([user.kind != "thermostatic" for user in batch.scenario.users])
    for number, round_ in enumerate(sampled):
        batch.reset(seed + number * size)
        for chosen in round_:
            batch.step(draw_actions(generator, style, batch.action_shape))
            books = last_accounts(batch)
            stressed = books.emergency_cost.any(axis=1)
            missed = batch.info["comfort_violation"][:, has_deadlines]
            result.steps += size
            result.stressed_steps += int(stressed.sum())
            result.missed_deadlines += int(np.count_nonzero(missed))
            for index in np.flatnonzero(chosen).tolist():
                _compare(result, ipopt, *last_solve(batch, index), books.tanks[index])
    result.fallbacks = batch.solver_stats["fallbacks"]
    return result


def last_accounts(batch: Batch) -> Accounts:
    """Return views of the accounts of the last dispatch, in episodes that began together."""
    periods = batch.state.clock["solved_periods"][0]
    return Accounts._make(array[:, :periods] for array in batch.state.accounts)


def last_solve(batch: Batch, index: int = 0) -> tuple[Problem, Dispatch]:
    """Return copies of the problem that an episode last solved, and of its dispatch."""
    state = select(batch.state, index)
    solved = slice(int(state.clock["solved_periods"]))
    return deepcopy((select(state.problem, solved), select(state.dispatch, solved)))


def _compare(
    result: Agreement, ipopt: IpoptSolver, problem: Problem, fast: Dispatch, tanks: Records
) -> None:
    ours = account(ipopt.system, problem, fast, tanks)
    theirs = account(ipopt.system, problem, ipopt.solve(problem), tanks)
    gap = float(ours.cost.sum() / theirs.cost.sum() - 1)
    result.imbalance_mva = max(result.imbalance_mva, imbalance_mva(ipopt.system, problem, fast))
    if ours.emergency_cost.any() or theirs.emergency_cost.any():
        result.stressed_cost_gaps.append(gap)
        if ours.spill_mwh.any():
            result.spilled_cost_gaps.append(gap)
        return
    apart = np.abs(ours.intensity_kg_per_mwh - theirs.intensity_kg_per_mwh)[problem.load_mw > 0]
    result.compared += 1
    result.cost_gap = max(result.cost_gap, abs(gap))
    result.intensity_gap_kg_per_mwh = max(result.intensity_gap_kg_per_mwh, float(apart.max()))
