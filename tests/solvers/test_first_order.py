from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from support.terms import convex_expression, convex_minimum, random_term

from nrsfm.core.summary import Monitor, Stop
from nrsfm.lowrank.regularizers.envelope import Envelope
from nrsfm.lowrank.regularizers.generalized_trace import GeneralizedTrace
from nrsfm.lowrank.regularizers.kernel import Kernel
from nrsfm.lowrank.regularizers.nuclear import Nuclear
from nrsfm.lowrank.solvers.admm import Admm
from nrsfm.lowrank.solvers.apg import Apg
from nrsfm.lowrank.solvers.certificates import duality_gap
from nrsfm.lowrank.solvers.irnn import Irnn
from nrsfm.lowrank.solvers.lbfgs import Lbfgs
from nrsfm.lowrank.solvers.penalty import Penalty
from nrsfm.lowrank.solvers.primal_dual import PrimalDual

TIGHT = {"tolerance": 1e-6}
SOLVERS = {
    "admm": Admm(**TIGHT),
    "garg": PrimalDual(dualize="regularizer", **TIGHT),
    "angst": PrimalDual(dualize="data", **TIGHT),
    "apg": Apg(**TIGHT),
    "irnn": Irnn(**TIGHT),
}
CASES = [("entries", "squared"), ("columns", "huber"), ("rows with offsets", "squared")]
KINKED = [("entries", "l1"), ("columns", "l1")]


def minimized(solver, term, regularizer):
    estimate, summary = solver.solve(term, regularizer, Monitor())
    value = regularizer.prepared(term.start()).value(estimate.matrix)
    return term.value(estimate.matrix) + value, summary


@cache
def nuclear_minimum(layout, loss):
    term = random_term(layout, loss)
    matrix = cp.Variable(term.shape)
    return convex_minimum(convex_expression(term, loss, matrix) + 1.5 * cp.normNuc(matrix))


@pytest.mark.parametrize(
    ("solver", "case"),
    [(s, c) for s in SOLVERS for c in CASES + (KINKED if s not in ("apg", "irnn") else [])],
)
def test_nuclear_norm_reaches_the_minimum_of_cvxpy(solver, case):
    objective, summary = minimized(SOLVERS[solver], random_term(*case), Nuclear(weight=1.5))
    assert objective == pytest.approx(nuclear_minimum(*case), rel=1e-5)
    assert summary.converged
    assert summary.report["duality_gap"] < 1e-4


@pytest.mark.parametrize("solver", ["garg", "angst", "apg"])
def test_generalized_trace_reaches_the_minimum_of_cvxpy(solver):
    term, rows = random_term(), np.eye(4) + 0.3 * np.random.default_rng(5).normal(size=(4, 4))
    matrix = cp.Variable(term.shape)
    norm = cp.normNuc(rows @ matrix @ (np.eye(6) - 0.75 / 6))
    regularizer = GeneralizedTrace(rows=tuple(map(tuple, rows)), columns="mean")
    objective, summary = minimized(SOLVERS[solver], term, regularizer)
    best = convex_minimum(convex_expression(term, "squared", matrix) + norm)
    assert objective == pytest.approx(best, rel=1e-5)
    assert summary.report["duality_gap"] < 1e-4


@pytest.mark.parametrize(
    "solver", [Lbfgs(tolerance=1e-9), Penalty(first_penalty=1)], ids=["lbfgs", "penalty"]
)
def test_linear_kernel_reaches_the_nuclear_norms_minimum(solver):
    regularizer = Kernel(kernel="linear", weight=1.5, epsilon=1e-8)
    objective, summary = minimized(solver, random_term(), regularizer)
    assert objective == pytest.approx(nuclear_minimum("entries", "squared"), rel=5e-3)
    assert summary.converged


@pytest.mark.parametrize("case", CASES)
def test_duality_gap_bounds_the_excess_of_any_point(case):
    term, regularizer = random_term(*case), Nuclear(weight=1.5)
    for iterations in (1, 5, 20):
        matrix = Apg(iterations=iterations).solve(term, regularizer, Monitor())[0].matrix
        objective = term.value(matrix) + regularizer.value(matrix)
        excess = 1 - nuclear_minimum(*case) / objective
        assert duality_gap(term, regularizer, matrix) >= excess - 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_run_cut_short_says_so(solver):
    short = type(SOLVERS[solver])(iterations=2)
    summary = minimized(short, random_term(), Nuclear())[1]
    assert (summary.stop, len(summary.history)) == (Stop.ITERATION_LIMIT, 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_overwhelming_weight_gives_zero(solver):
    estimate, summary = SOLVERS[solver].solve(random_term(), Nuclear(weight=1e4), Monitor())
    assert summary.converged
    assert np.abs(estimate.matrix).max() < 1e-3


def test_a_rank_cap_that_gives_way_to_a_strong_operator_is_reported():
    monitor = Monitor()
    Apg(iterations=300).solve(random_term("columns"), Envelope(mu=2.0, rank=2), monitor)
    assert "above the cap of 2" in monitor.warnings[0]
    assert monitor.report["olsson"]["rip_limit"] == 0


def test_a_weight_too_tiny_for_gradient_steps_is_no_convergence():
    tiny = Nuclear(weight=1e-14)
    assert not minimized(Apg(), random_term(), tiny)[1].converged
    expected = Admm().solve(random_term(), Nuclear(weight=1e-5), Monitor())[0].matrix
    assert Admm().solve(random_term(), tiny, Monitor())[0].matrix == pytest.approx(
        expected, abs=1e-2
    )
