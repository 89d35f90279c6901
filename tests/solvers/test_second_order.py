"""VarPro, bilinear LM and reweighted VarPro against planted and convex solutions."""

import numpy as np
import pytest
from support.terms import LAYOUTS, PlainTerm, convex_expression, convex_minimum, random_term

import nrsfm
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.problems.linear import Blocks
from nrsfm.lowrank.regularizers.envelope import Envelope
from nrsfm.lowrank.regularizers.nuclear import Nuclear
from nrsfm.lowrank.regularizers.r_mu import RMu
from nrsfm.lowrank.regularizers.rank import Rank
from nrsfm.lowrank.regularizers.weighted_nuclear import WeightedNuclear
from nrsfm.lowrank.solvers.admm import Admm
from nrsfm.lowrank.solvers.bilinear_lm import BilinearLM
from nrsfm.lowrank.solvers.factored.search import Tally
from nrsfm.lowrank.solvers.reweighted_varpro import ReweightedVarPro
from nrsfm.lowrank.solvers.varpro import VarPro
from nrsfm.optim.losses import Loss

REWEIGHTING = pytest.mark.parametrize("solver", [BilinearLM, ReweightedVarPro])


class FactorTerm(PlainTerm):
    def estimate_factors(self, left, right):
        return Estimate(matrix=left @ right.T, factors=(left, right))


def planted(layout="entries", grid=(14, 25), rank=2, homogeneous=False, loss=None, outliers=0.0):
    """A term whose data a matrix of this rank explains, and that matrix."""
    rng = np.random.default_rng(3)
    blocks = random_term(layout, grid=grid).blocks()
    left, right = (rng.normal(size=(length, rank)) for length in blocks.shape)
    if homogeneous:
        right[:, -1] = 1
    truth = left @ right.T
    operators = np.ones_like(blocks.operators) if layout == "entries" else blocks.operators
    parts = vars(blocks) | {"operators": operators}
    targets = PlainTerm(Blocks(**parts), Loss()).forward(truth)
    if blocks.offsets is not None:
        vectors = rng.normal(size=(grid[0], blocks.offsets.shape[2]))
        targets += np.einsum("ndk,nk->nd", blocks.offsets, vectors[blocks.rows])
    targets += 10 * (rng.random(targets.shape) < outliers)
    term = FactorTerm(Blocks(**parts | {"targets": targets}), loss or Loss())
    term.homogeneous = homogeneous
    return term, truth


def solve(solver, term, regularizer):
    estimate, summary = solver.solve(term, regularizer, Monitor())
    assert summary.converged
    return estimate, summary


@pytest.mark.parametrize("grid", [(14, 25), (90, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_varpro_recovers_a_planted_matrix(layout, grid):
    term, truth = planted(layout, grid)
    np.testing.assert_allclose(solve(VarPro(), term, Rank(rank=2))[0].matrix, truth, atol=1e-5)


@pytest.mark.parametrize("grid", [(14, 60), (60, 14)], ids=["wide", "tall"])
@pytest.mark.parametrize("solver", [VarPro, BilinearLM, ReweightedVarPro])
def test_a_homogeneous_column_stays_at_one(solver, grid):
    term, truth = planted("columns", grid, rank=3, homogeneous=True)
    estimate, _ = solve(solver(), term, Rank(rank=3))
    assert (estimate.factors[1][:, -1] == 1).all()
    np.testing.assert_allclose(estimate.matrix, truth, atol=1e-5)


def test_conjugate_gradients_reach_the_same_optimum():
    term = planted(outliers=0.02)[0]
    direct, iterative = (
        term.value(solve(VarPro(linear_solver=way, starts=1), term, Rank(rank=1))[0].matrix)
        for way in ("direct", "cg")
    )
    assert iterative == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize("loss", ["huber", "l1"])
def test_a_robust_loss_ignores_outliers(loss):
    term, truth = planted(grid=(30, 40), loss=Loss.named(loss, 0.01), outliers=0.04)
    estimate, _ = solve(VarPro(starts=1), term, Rank(rank=2))
    assert np.sqrt(np.mean((estimate.matrix - truth) ** 2)) < 0.01


@REWEIGHTING
@pytest.mark.parametrize("loss", ["squared", "huber"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_growing_from_zero_reaches_the_convex_minimum(solver, layout, loss):
    cp = pytest.importorskip("cvxpy")
    term, penalty = random_term(layout, loss), Nuclear(weight=0.7)
    variable = cp.Variable(term.shape)
    least = convex_minimum(convex_expression(term, loss, variable) + 0.7 * cp.normNuc(variable))
    matrix = solve(solver(iterations=3000), term, penalty)[0].matrix
    assert term.value(matrix) + penalty.value(matrix) == pytest.approx(least, rel=1e-5)


@REWEIGHTING
@pytest.mark.parametrize(
    "penalty", [RMu(mu=1.0), Envelope(mu=1.0, rank=4), Envelope(mu=0.0, rank=2)]
)
def test_envelopes_find_the_rank_without_shrinking(solver, penalty):
    term, truth = planted(grid=(20, 25))
    estimate, summary = solve(solver(), term, penalty)
    assert summary.report["rank"] == 2
    np.testing.assert_allclose(estimate.matrix, truth, atol=1e-4)


@REWEIGHTING
def test_refinement_ends_at_or_below_admm(solver):
    term, penalty = planted("columns", outliers=0.05)[0], WeightedNuclear(weight=20.0)
    start = Admm(iterations=15).solve(term, penalty, Monitor())[0].matrix
    term.warm, term.start = True, lambda: start
    summary = solve(solver(), term, penalty)[1]
    values = [record["objective"] for record in summary.history]
    assert values[-1] < term.value(start) + penalty.value(start)
    assert np.all(np.diff(values) <= 1e-9 * values[0])


@REWEIGHTING
def test_a_huge_weight_leaves_zero(solver):
    assert np.abs(solve(solver(), planted()[0], Nuclear(weight=1e6))[0].matrix).max() < 1e-9


@pytest.mark.parametrize("solver", ["varpro", "bilinear-lm", "reweighted-varpro"])
def test_they_serve_a_users_operator(solver):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(8, 2)) @ rng.normal(size=(2, 10))
    operator = rng.normal(size=(65, 80))
    penalty = {"type": "rank", "rank": 2}
    result = nrsfm.recover(operator, operator @ truth.ravel(), penalty, solver, shape=truth.shape)
    np.testing.assert_allclose(result.solution, truth, atol=1e-5)


def test_an_impossible_rank_is_refused():
    with pytest.raises(nrsfm.InputError, match="from 1 to 14"):
        VarPro().solve(planted()[0], Rank(rank=15), Monitor())


def test_only_an_independent_start_confirms_the_best_optimum():
    class Optimum:
        def __init__(self, value):
            self.value = value

    tally, work = Tally(Optimum(2.0)), 1e11
    tally.add(Optimum(1.0), independent=True, resolution=0)
    tally.add(Optimum(1.0), independent=False, resolution=0)
    assert not tally.enough(work)
    tally.add(Optimum(1.00001), independent=True, resolution=0)
    assert tally.enough(work)
