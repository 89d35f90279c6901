import numpy as np
import pytest
from support.terms import assert_gradient

import nrsfm
from nrsfm.lowrank.regularizers.kernel import Kernel
from nrsfm.lowrank.regularizers.kernels import robust_components

KERNELS = ["rbf", "polynomial", "linear"]
ROWS = np.random.default_rng(0).normal(size=(14, 6))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("settings", [{}, {"landmarks": 4}, {"whitening": 0.3, "point_size": 3}])
def test_gradient_matches_finite_differences(kernel, settings):
    penalty = Kernel(kernel=kernel, epsilon=1e-5, **settings).prepared(ROWS)
    assert_gradient(penalty.value, ROWS, penalty.value_and_gradient(ROWS)[1])


@pytest.mark.parametrize("kernel", KERNELS)
def test_pushforward_matches_finite_differences(kernel):
    function = Kernel(kernel=kernel, whitening=0.2).prepared(ROWS).function
    move = np.random.default_rng(1).normal(size=ROWS.shape)
    after, before = (function.gram(rows, rows) for rows in (ROWS + 1e-6 * move, ROWS - 1e-6 * move))
    found = function.pushforward(ROWS, function.gram(ROWS, ROWS), move)
    assert found == pytest.approx((after - before) / 2e-6, abs=1e-6)


def test_linear_kernel_is_the_nuclear_norm():
    penalty = Kernel(kernel="linear", weight=1, epsilon=1e-13).prepared(ROWS)
    assert penalty.value(ROWS) == pytest.approx(np.linalg.norm(ROWS, "nuc"), rel=1e-5)


def test_width_rules_are_the_papers():
    def entries(rule):
        return Kernel(width=rule).prepared(ROWS).function.gram(ROWS, ROWS)[np.triu_indices(14, 1)]

    assert np.median(entries("median")) == pytest.approx(0.5)
    assert entries("max").min() == pytest.approx(np.exp(-4.5))


def test_nystrom_form_is_close_on_a_curve():
    angles = np.linspace(0, 5, 200)
    curve = np.column_stack([np.cos(angles), np.sin(angles), angles / 3])
    exact, cheap = (Kernel(landmarks=count).prepared(curve).value(curve) for count in (200, 30))
    assert cheap == pytest.approx(exact, rel=1e-3)


def test_identical_rows_have_a_finite_gradient():
    rows = np.ones((6, 4))
    assert np.isfinite(Kernel().prepared(rows).value_and_gradient(rows)[1]).all()


def test_closed_form_matches_brute_force():
    eigenvalues, candidates = np.linspace(3, 0.05, 40), np.linspace(0, 2, 20_001)
    costs = (eigenvalues[:, None] - candidates**2) ** 2 / 2 + 0.4 * candidates
    best = candidates[costs.argmin(axis=1)]
    assert robust_components(np.diag(eigenvalues), 0.4)[0] == pytest.approx(
        best[best > 0], abs=1e-4
    )


def test_robust_kpca_denoises_the_kernel_and_places_its_own_samples():
    found = nrsfm.robust_kpca(ROWS, 1e-9, width=2.0)
    gram = np.exp(-((ROWS[:, None] - ROWS) ** 2).sum(axis=2) / 8)
    assert found.coordinates @ found.coordinates.T == pytest.approx(gram, abs=1e-6)
    shrunken = nrsfm.robust_kpca(ROWS, 0.5, width=2.0)
    assert 0 < len(shrunken.values) < len(found.values)
    assert shrunken.transform(ROWS) == pytest.approx(shrunken.coordinates)


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [(ROWS * np.nan, {}, "gaps"), (ROWS, {"width": -1}, "width"), (ROWS, {"kernel": "x"}, "rbf")],
)
def test_robust_kpca_refuses_bad_input(samples, options, words):
    with pytest.raises(nrsfm.InputError, match=words):
        nrsfm.robust_kpca(samples, **options)
