"""The structured normal equations against dense ones from finite differences."""

import numpy as np
import pytest
from support.terms import PlainTerm

from nrsfm.lowrank.problems.linear import Blocks
from nrsfm.lowrank.solvers.factored import pattern, reduced, schur
from nrsfm.lowrank.solvers.factored.objective import Objective
from nrsfm.lowrank.solvers.factored.observations import Observations
from nrsfm.lowrank.solvers.factored.steps import JointSteps
from nrsfm.optim.losses import Loss

RANK = 3
# Residuals, block height, block width, free offsets.
LAYOUTS = [(1, 1, 1, 0), (4, 3, 1, 0), (2, 2, 1, 2), (4, 1, 3, 3), (5, 2, 2, 1)]


@pytest.fixture(params=[(8, 30), (30, 8)], ids=["wide", "tall"])
def grid(request):
    return request.param


@pytest.fixture(params=LAYOUTS, ids=str)
def term(request, grid):
    rng = np.random.default_rng(1)
    depth, height, width, extra = request.param
    rows, columns = np.nonzero(rng.random(grid) < 0.9)
    count = len(rows)
    plain = request.param == LAYOUTS[0]
    blocks = Blocks(
        (grid[0] * height, grid[1] * width),
        rows,
        columns,
        np.ones((count, 1, 1, 1)) if plain else rng.normal(size=(count, depth, height, width)),
        rng.normal(size=(count, depth)),
        np.ones(count) if plain else rng.uniform(0.5, 2, count),
        rng.normal(size=(count, depth, extra)) if extra else None,
    )
    return PlainTerm(blocks, Loss())


def random_fit(objective):
    rng = np.random.default_rng(2)
    sides = objective.data.outer, objective.data.inner
    return objective.at(*(rng.normal(size=(s.groups, s.size * RANK + s.extra)) for s in sides))


def jacobians(data, fit):
    """Of the weighted residuals, for each side. They are linear in each, so steps may be large."""
    roots = np.sqrt(data.weights)

    def columns(moved, unknowns):
        steps = np.eye(unknowns.size).reshape(-1, *unknowns.shape)
        return np.array([(roots * (moved(unknowns + s) - fit.residuals)).ravel() for s in steps]).T

    outer = columns(lambda x: data.residuals(x, fit.inner), fit.outer)
    inner = columns(lambda x: data.residuals(fit.outer, x), fit.inner)
    return outer, inner, (roots * fit.residuals).ravel()


def test_the_value_is_that_of_the_term(term):
    objective = Objective(Observations.of(term), term.loss, None)
    left, right = objective.factors(random_fit(objective))
    matrix = left @ right.T
    offsets = term.free_vectors(matrix) if term.offsets else None
    assert objective.from_factors(left, right, offsets).value == pytest.approx(term.value(matrix))


@pytest.mark.parametrize("method", ["direct", "cg"])
@pytest.mark.parametrize("dense_share", [0, 2], ids=["dense", "sparse"])
def test_a_step_solves_the_damped_normal_equations(term, method, dense_share, monkeypatch):
    monkeypatch.setattr(pattern, "DENSE_SHARE", dense_share)
    monkeypatch.setattr(reduced, "CG_TOLERANCE", 1e-11)
    monkeypatch.setattr(schur, "SMALLEST_CHUNK", 4)
    data = Observations.of(term)
    objective = Objective(data, term.loss, None, method)
    fit = random_fit(objective)
    outer, inner, residuals = jacobians(data, fit)

    def damping(side, jacobian):
        diagonal = np.sum(jacobian**2, axis=0).reshape(side.groups, -1)
        for part in np.split(diagonal, [side.size * RANK], axis=1):
            part[:] = part.mean() if part.size else 0
        return 0.01 * diagonal.ravel()

    jacobian = np.hstack([outer, inner])
    shift = np.diag(np.append(damping(data.outer, outer), damping(data.inner, inner)))
    expected = -np.linalg.solve(jacobian.T @ jacobian + shift, jacobian.T @ residuals)
    moved = JointSteps(objective, fit).take(0.01)
    step = np.append(moved.outer - fit.outer, moved.inner - fit.inner)
    np.testing.assert_allclose(step, expected, atol=1e-7)


def test_projection_leaves_no_gradient_in_the_inner_unknowns(term):
    objective = Objective(Observations.of(term), term.loss, None)
    fit = objective.projected(random_fit(objective).outer)
    _, inner, residuals = jacobians(objective.data, fit)
    assert np.abs(inner.T @ residuals).max() < 1e-8
