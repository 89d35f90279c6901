"""Each protocol against its definition, written out frame by frame, or against a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from support.planted import FLIP, TURN

from nrsfm.metrics import alignment, cameras, shapes
from nrsfm.metrics.challenge import challenge
from nrsfm.metrics.projective import projective

pytestmark = pytest.mark.filterwarnings("error")
CENTRED = [shapes.e3d, shapes.relative, shapes.relative_scaled, shapes.procrustes]


def noisy_pair(seed=0, frames=5, points=12):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(frames, points, 3)) * (3, 2, 1)
    return 1.1 * truth + 0.2 * rng.normal(size=truth.shape), truth


@pytest.mark.parametrize(
    ("name", "figure"),
    {"drink": 0.0250, "pickup": 0.2369, "yoga": 0.1625, "stretch": 0.1088, "dance": 0.2956}.items(),
)
def test_e3d_gives_the_figures_of_the_stored_estimates(public_data, name, figure):
    stored = loadmat(public_data / "mocap" / f"{name}.mat")
    estimate, truth = (
        rows.reshape(-1, 3, rows.shape[1]).transpose(0, 2, 1)
        for rows in (stored["Shat"], stored["scale"] * stored["S"])
    )
    assert shapes.e3d(estimate, truth) == pytest.approx(figure, abs=5e-5)


def test_per_frame_protocols_follow_their_definitions():
    estimate, truth = noisy_pair()
    estimate[::2] = estimate[::2] @ FLIP
    rows = []
    for ours, theirs in zip(estimate, truth, strict=True):
        ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
        turned = ours @ orthogonal_procrustes(ours, theirs)[0]

        def error(points, scaled, theirs=theirs):
            factor = np.vdot(points, theirs) / np.vdot(points, points) if scaled else 1
            return np.linalg.norm(factor * points - theirs) / np.linalg.norm(theirs)

        rows.append([min(error(ours, s), error(ours @ FLIP, s)) for s in (False, True)])
        rows[-1].append(error(turned, True))
    assert [score(estimate, truth) for score in CENTRED[1:]] == pytest.approx(np.mean(rows, axis=0))


def test_e3d_forgives_a_mirror_but_not_a_scale():
    _, truth = noisy_pair()
    assert shapes.e3d(truth @ TURN @ FLIP + 4, truth) < 1e-12
    radii = np.linalg.norm(truth - truth.mean(axis=1, keepdims=True), axis=2)
    expected = 0.1 * radii.mean() / truth.std(axis=1).mean()
    assert shapes.e3d(1.1 * truth, truth) == pytest.approx(expected)


def test_surface_scales_each_view_about_the_camera_and_does_not_centre():
    truth = np.array([[[0.0, 3, 4], [0, -3, 4]]] * 2)
    assert shapes.surface(truth * [[[2]], [[5]]], truth) < 1e-12
    # Both points on the axis: the best depth is 4, and each is 3 from its place.
    assert shapes.surface(truth * (0, 0, 1), truth) == pytest.approx(3)


@pytest.mark.parametrize("score", [*CENTRED, shapes.surface, challenge])
def test_unknown_frames_and_points_are_left_out(score):
    estimate, truth = noisy_pair()
    expected = score(estimate[1:, 1:], truth[1:, 1:])
    truth[0], estimate[:, 0] = np.nan, np.nan
    assert score(estimate, truth) == pytest.approx(expected)


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1.0, 1e6]), st.sampled_from(CENTRED))
def test_units_origin_and_point_order_do_not_matter(seed, unit, score):
    estimate, truth = noisy_pair(seed)
    moved = score(unit * (estimate[:, ::-1] + 7), unit * (truth[:, ::-1] - 2))
    assert moved == pytest.approx(score(estimate, truth))


@pytest.mark.parametrize("score", [*CENTRED, shapes.surface])
def test_blocks_of_frames_do_not_change_the_figure(score, monkeypatch):
    estimate, truth = noisy_pair()
    whole = score(estimate, truth)
    monkeypatch.setattr(alignment, "_BLOCK", 25)
    assert score(estimate, truth) == pytest.approx(whole)


@pytest.mark.parametrize(("seed", "wild"), [(0, 0), (1, 8), (2, 20), (3, 30)])
def test_challenge_is_the_least_clamped_rms(seed, wild):
    estimate, truth = noisy_pair(seed, frames=1, points=150)
    estimate[0, :wild] += 6

    def clamped(x):
        moved = np.exp(x[0]) * Rotation.from_rotvec(x[1:4]).apply(estimate[0]) + x[4:]
        distances = np.linalg.norm(moved - truth[0], axis=1)
        q1, q3 = np.percentile(distances, [25, 75])
        return np.sqrt(np.mean(np.minimum(distances, q3 + 1.5 * (q3 - q1)) ** 2))

    simplex = np.vstack([np.zeros(7), -0.1 * np.eye(7)])
    least = minimize(
        clamped, np.zeros(7), method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    assert challenge(5 * estimate @ TURN @ FLIP - 9, truth) == pytest.approx(least.fun, rel=0.01)


def test_rotation_is_in_degrees_and_forgives_a_mirrored_world():
    truth = np.repeat(Rotation.random(10, random_state=0).as_matrix(), 2, axis=0)
    rolls = Rotation.from_rotvec([(0, 0, 4), (0, 0, -4)] * 10, degrees=True).as_matrix()
    assert cameras.rotation(FLIP @ rolls @ truth @ TURN @ FLIP, truth) == pytest.approx(4)


def test_reprojection_is_per_observed_scalar():
    tracks = np.array([[[3.0, 4], [np.nan, np.nan]], [[0, 0], [0, 0]]])
    assert cameras.reprojection(np.zeros((2, 2, 2)), tracks) == pytest.approx(np.sqrt(25 / 6))


def test_projective_forgives_a_homography_and_nothing_else():
    rng = np.random.default_rng(0)
    truth, noise = rng.normal(size=(2, 400, 3))
    distortion = rng.normal(size=(4, 4))
    for size in (0, 0.02):
        points = np.column_stack([truth + size * noise, np.ones(400)]) @ distortion
        assert projective(points, truth) == pytest.approx(size, rel=0.06, abs=1e-9)
