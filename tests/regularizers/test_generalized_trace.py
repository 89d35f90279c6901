import numpy as np
import pytest

import nrsfm
from nrsfm.core.errors import InputError
from nrsfm.lowrank.regularizers.generalized_trace import GeneralizedTrace

RNG = np.random.default_rng(0)
MATRIX, GIVEN = RNG.normal(size=(12, 4)), RNG.normal(size=(4, 4))


def test_dct_and_mean_weights_match_their_matrices():
    cosines = np.cos(np.pi * np.outer(np.arange(4), np.arange(4) + 0.5) / 4)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    rows = np.kron(np.array([[1], [3], [9], [9]]) * cosines, np.eye(3))
    columns = np.eye(4) - 0.75 / 4
    penalty = GeneralizedTrace(columns="mean", row_period=3, dct_ratio=9, dct_band=0.5)
    assert penalty.value(MATRIX) == pytest.approx(np.linalg.norm(rows @ MATRIX @ columns, "nuc"))


def test_given_weights_match_the_definition():
    diagonal = np.arange(1.0, 13)
    penalty = GeneralizedTrace(rows=tuple(diagonal), columns=tuple(map(tuple, GIVEN)))
    expected = np.linalg.norm(np.diag(diagonal) @ MATRIX @ GIVEN.T, "nuc")
    assert penalty.value(MATRIX) == pytest.approx(expected)
    variables = penalty.variables(MATRIX.shape)
    assert variables.unweighted(variables.weighted(MATRIX)) == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"columns": (1.0, 2.0)}, "give 4 weights"),
        ({"columns": ((1.0,), (1.0, 2.0))}, "give 4 weights"),
        ({"columns": (1.0, 0.0, 1.0, 1.0)}, "positive"),
        ({"columns": ((1.0,) * 4,) * 4}, "singular"),
        ({"row_period": 5}, "does not divide"),
    ],
)
def test_weights_that_do_not_fit_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        GeneralizedTrace(**settings).value(MATRIX)


@pytest.mark.parametrize("solver", ["admm", "primal-dual", "apg"])
def test_solvers_shrink_the_weighted_singular_values(solver):
    """Where the operator is C itself, the minimum is a soft threshold in those variables."""
    weights = np.arange(1.0, 13) ** 0.5
    penalty = {"type": "generalized-trace", "weight": 4, "rows": weights.tolist()}
    penalty["columns"] = (columns := np.eye(4) + 0.2 * GIVEN).tolist()
    operator = np.kron(np.diag(weights), columns)
    left, values, right = np.linalg.svd(MATRIX, full_matrices=False)
    best = (left * np.maximum(values - 2, 0)) @ right
    settings = {"type": solver, "tolerance": 1e-7}
    found = nrsfm.recover(operator, MATRIX.ravel(), penalty, settings, shape=(12, 4)).solution
    np.testing.assert_allclose(operator @ found.ravel(), best.ravel(), atol=1e-4)
