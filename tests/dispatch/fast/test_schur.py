"""The whole horizon's Newton step, with ramps and states, against one dense system."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import cdr_env
from cdr_env.compiled import entry
from cdr_env.dispatch.dispatcher import Dispatcher
from cdr_env.dispatch.fast import blocks, newton
from cdr_env.dispatch.fast.schur import NEGLIGIBLE, RAMP
from cdr_env.dispatch.problem import FlexibleLoad

PERIODS = 6
DRAWS = (
    *(FlexibleLoad(0, 3, 0.2), FlexibleLoad(0, 3, 0.2)),  # two parts at one bus
    *(
        FlexibleLoad(1, 15),
        FlexibleLoad(1, 26, 0.4),
        FlexibleLoad(1, 15, 0.0, 0.0),
    ),  # a pool, with work left undone
)


@entry
def newton_step(structure, work, task):
    if task == 0:
        newton.linearise(structure, work)
        return True
    return newton.solve_loaded(structure, work, task == 1)


def by_period(table, name):
    values = np.moveaxis(table[name], -1, 1)
    return values.reshape(len(values) * 4, *values.shape[2:])[:PERIODS]


def dense_matrix(structure, work):
    """Each period's unknowns are its buses', generators', draws', and then Δx and Δν by state."""
    ends = np.cumsum(
        [4 * len(structure.bus), 2 * len(structure.generator_bus), len(structure.flexible)]
    )
    size = ends[2] + 2 * len(structure.state)
    matrix = np.zeros((PERIODS * size,) * 2)
    give, draw_give = (
        by_period(work.generator, "inverse_curvature"),
        by_period(work.flexible, "inverse_curvature"),
    )

    for t in range(PERIODS):
        lower = matrix[t * size : (t + 1) * size, t * size : (t + 1) * size]
        lower[: ends[0], : ends[0]] = scipy.linalg.block_diag(*by_period(work.bus, "pivot")[t])
        places = zip(structure.block_row, structure.block_column, strict=True)
        for (i, j), block in zip(places, by_period(work.block, "value")[t], strict=True):
            lower[4 * i : 4 * i + 4, 4 * j : 4 * j + 4] = block
        for (g, j), amount in np.ndenumerate(give[t]):
            own, price = ends[0] + 2 * g + j, 4 * structure.generator_bus[g] + 2 + j
            lower[own, own], lower[own, price] = 1 / max(amount, 1e-20), -1
            lower[price, price] += amount  # undo its elimination
        for j, data in enumerate(structure.flexible):
            own, prices = ends[1] + j, slice(4 * data["bus"] + 2, 4 * data["bus"] + 4)
            intake = np.array([data["active"], data["reactive"]])
            lower[own, own], lower[own, prices] = 1 / draw_give[t, j], intake
            lower[prices, prices] += draw_give[t, j] * np.outer(intake, intake)
            lower[ends[2] + 2 * data["state"] + 1, own] = by_period(work.flexible, "gain")[t, j]
        for s in range(len(structure.state)):
            level = ends[2] + 2 * s
            lower[level, level], lower[level + 1, level] = by_period(work.state, "weight")[t, s], -1
            if t:
                retention = by_period(work.state, "retention")[t, s]
                matrix[t * size + level + 1, (t - 1) * size + level] = retention
    matrix = blocks.symmetric(matrix)
    for (t, r), weight in np.ndenumerate(by_period(work.ramp, "weight")):
        g = int(structure.ramped[r])
        if t > 0 and weight * give[t - 1 : t + 1, g, 0].sum() > NEGLIGIBLE:
            pair = np.array([t - 1, t]) * size + ends[0] + 2 * g
            matrix[np.ix_(pair, pair)] += weight * np.array([[1, -1], [-1, 1]])
    return matrix


def unknowns(work, sign=1):
    """The rows of the states are loaded with the other sign."""
    parts = [by_period(table, "dx") for table in (work.bus, work.generator, work.flexible)]
    parts.append(sign * by_period(work.state, "dx")[..., 1:])
    return np.hstack([part.reshape(PERIODS, -1) for part in parts]).ravel()


@pytest.mark.parametrize("draws", [(), DRAWS], ids=["ramps", "ramps and states"])
def test_block_factorisation_and_coupling_solve_the_dense_system(draws):
    generator = np.random.default_rng(0)
    env = cdr_env.parallel_env("paper39", overrides={"time": {"horizon_steps": PERIODS}})
    env.reset(seed=0)
    outlook = env.outlook()
    dispatcher = Dispatcher(replace(outlook.system, draws=draws))
    each, states = np.ones((PERIODS, len(draws))), np.ones((PERIODS, dispatcher.system.n_states))
    problem = outlook.with_loads(
        np.transpose([user.default_mw for user in outlook.users])
    )._replace(
        draw_min_mw=0 * each,
        draw_max_mw=100 * each,
        draw_gain=generator.uniform(0.5, 1, each.shape),
        draw_price=each,
        state_retention=generator.uniform(0.5, 1, states.shape),
        state_drift=states,
        state_min=30 * states,
        state_max=90 * states,
    )
    dispatcher.solve(problem)
    dispatcher.solve(problem, warm=True)  # one round, which leaves every period in the tables
    assert dispatcher.last_solver == "fast"
    structure, work = dispatcher._structure, dispatcher._workspace.work
    assert work.counts["rounds"] == 1
    work.counts["periods"], work.counts["packs"] = PERIODS, 2
    for table in (work.bus, work.generator, work.ramp, work.watch, work.flexible, work.state):
        table["slack"] = generator.uniform(0.1, 1, table["slack"].shape)  # well inside the limits
        table["dual"] = generator.uniform(0.1, 1, table["dual"].shape) ** 4
    newton_step(structure, work, 0)
    matrix = dense_matrix(structure, work)
    equations = PERIODS * (2 * len(structure.bus) + len(structure.state))
    scale = np.abs(matrix).max(axis=1) ** -0.5
    assert (np.linalg.eigvalsh(matrix * np.outer(scale, scale)) < 0).sum() == equations

    for task in (1, 2):
        for table in (work.bus, work.generator, work.flexible, work.state):
            table["dx"] = generator.normal(size=table["dx"].shape)
        expected = np.linalg.solve(matrix, unknowns(work, -1))
        assert newton_step(structure, work, task)
        assert unknowns(work) == pytest.approx(expected, rel=1e-6, abs=1e-7)
    ramps = (work.schur.rows["kind"][: work.counts["schur_rows"]] == RAMP).sum()
    assert 0 < ramps < (PERIODS - 1) * len(structure.ramped)
