import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import nrsfm

RNG = np.random.default_rng(0)
OPERATOR = RNG.normal(size=(90, 120))
OPERATOR /= 1.01 * np.linalg.norm(OPERATOR, 2)
SPARSE = np.zeros(120)
SPARSE[[3, 30, 77, 100]] = [2, -3, 2.5, -2]
LOW_RANK = RNG.normal(size=(10, 2)) @ RNG.normal(size=(2, 12))
NOISE = 0.005 * RNG.normal(size=90)
MEASURED = OPERATOR @ SPARSE + NOISE


@pytest.mark.parametrize("solver", ["admm", "apg", "irnn"])
def test_r_g_finds_the_least_squares_fit_on_the_true_support(solver):
    support = np.flatnonzero(SPARSE)
    oracle = np.zeros(120)
    oracle[support] = np.linalg.lstsq(OPERATOR[:, support], MEASURED)[0]
    found = nrsfm.recover(OPERATOR, MEASURED, {"type": "envelope", "mu": 0.05, "rank": 10}, solver)
    assert found.solution == pytest.approx(oracle, abs=1e-4)
    condition = found.stages[0].report["olsson"]
    assert condition["rank"] == 4
    assert 0.4 < condition["rip_limit"] < 0.5
    assert condition["operator_norm"] < 1


@pytest.mark.parametrize("solver", ["admm", "apg", "reweighted-varpro"])
def test_r_g_does_not_shrink_as_the_nuclear_norm_does(solver):
    def error(regularizer, solver):
        measured = OPERATOR @ LOW_RANK.ravel() + NOISE
        found = nrsfm.recover(OPERATOR.reshape(90, 10, 12), measured, regularizer, solver)
        return np.linalg.norm(found.solution - LOW_RANK)

    unbiased = error({"type": "envelope", "mu": 0.5, "rank": 4}, solver)
    assert unbiased < 0.2 * error({"type": "nuclear", "weight": 0.2}, "admm")


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator, np.ndarray.tolist])
def test_every_form_of_operator_gives_the_same(form):
    regularizer = {"type": "nuclear", "weight": 0.02}
    dense = nrsfm.recover(OPERATOR, MEASURED, regularizer).solution
    found = nrsfm.recover(form(OPERATOR), MEASURED, regularizer).solution
    assert found == pytest.approx(dense, abs=1e-3)


def test_l1_loss_and_gaps_remove_wrong_measurements():
    wrong = OPERATOR @ SPARSE + 5 * (np.arange(90) < 4)
    regularizer = {"type": "nuclear", "weight": 1.0}
    robust = nrsfm.recover(OPERATOR, wrong, regularizer, "primal-dual", loss="l1")
    assert robust.solution == pytest.approx(SPARSE, abs=1e-2)
    wrong[:4] = np.nan
    gapped = nrsfm.recover(OPERATOR, wrong, {"type": "nuclear", "weight": 1e-5})
    assert gapped.solution == pytest.approx(SPARSE, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shape": (7, 7)}, "product 120"),
        ({"measurements": MEASURED[1:]}, "measurements has shape"),
        ({"operator": 0 * OPERATOR}, "no measurement depends"),
        ({"operator": LinearOperator(OPERATOR.shape, OPERATOR.dot)}, "no adjoint"),
        ({"weights": -np.ones(90)}, "negative"),
        ({"loss": "l1"}, "primal-dual"),
        ({"regularizer": "kernel", "solver": "lbfgs"}, "needs a matrix"),
        ({"regularizer": "rank", "solver": "varpro"}, "matrix"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises(nrsfm.InputError, match=words):
        nrsfm.recover(**{"operator": OPERATOR, "measurements": MEASURED, **change})
