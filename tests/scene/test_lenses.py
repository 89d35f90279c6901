"""Lenses against OpenCV, and the reprojection's derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrsfm.core.observations import Observations
from nrsfm.geometry.lenses import Affine, Fisheye, Pinhole
from nrsfm.geometry.rotations import rotation_from_vector
from nrsfm.scene.factors.reprojection import linearized_errors, reprojection_errors
from nrsfm.scene.model import Camera, Scene

K = np.array([[900.0, 0, 640], [0, 880, 350], [0, 0, 1]])
LENSES = [
    Pinhole(K),
    Pinhole(K, np.array([-0.25, 0.08, 0.004, -0.003, -0.01])),
    Fisheye(K, np.array([0.05, -0.02, 0.01, -0.002, 0])),
    Affine(300.0),
]
seeds = st.integers(0, 10_000)


def in_view(seed, count=12):
    return np.random.default_rng(seed).uniform([-1.5, -1, 2.5], [1.5, 1, 5], (count, 3))


@pytest.mark.parametrize("lens", LENSES[:3])
def test_images_match_opencv(lens):
    cv2 = pytest.importorskip("cv2")
    points, still = in_view(0), np.zeros(3)
    if isinstance(lens, Fisheye):
        expected = cv2.fisheye.projectPoints(points[None], still, still, K, lens.distortion[:4])
    else:
        expected = cv2.projectPoints(points, still, still, K, lens.distortion)
    np.testing.assert_allclose(lens.image(points), expected[0].reshape(-1, 2), atol=1e-8)


@pytest.mark.parametrize("lens", LENSES[:3])
@given(seed=seeds)
def test_rays_undo_the_lens(lens, seed):
    points = in_view(seed)
    xy = np.vstack([lens.image(points), [np.nan, np.nan]])
    rays = lens.rays(xy)
    np.testing.assert_allclose(rays[:-1], points / points[:, 2:], atol=1e-9)
    assert np.isnan(rays[-1, :2]).all()


def test_strong_distortion_never_folds_back_into_the_image():
    lens = Pinhole(K, np.array([-0.3, 0, 0, 0, 0]))
    outwards = np.column_stack([np.linspace(0, 5, 200), np.zeros(200), np.ones(200)])
    xy = lens.image(outwards)
    assert (np.diff(xy[:, 0]) > 0).all()
    np.testing.assert_allclose(lens.rays(xy), outwards, atol=1e-8)


@pytest.mark.parametrize("poses", [1, 3])
@pytest.mark.parametrize("lens", LENSES)
def test_derivatives_match_finite_differences(lens, poses):
    rng = np.random.default_rng(0)
    turns = rotation_from_vector(0.1 * rng.normal(size=(poses, 3)))
    camera = Camera(lens, turns, 0.1 * rng.normal(size=(poses, 3)))
    scene = Scene(in_view(1).reshape(3, 4, 3), (camera,))
    seen = Observations.of(rng.normal(size=(1, 3, 4, 2)), np.ones((1, 3, 4)))
    shift, step = rng.normal(size=3), rng.normal(size=6 + lens.size)

    def errors(size):
        moved = camera.moved(np.tile(size * step[:6], (poses, 1)))
        moved = replace(moved, lens=lens.moved(size * step[6:]))
        return reprojection_errors(Scene(scene.shapes + size * shift, (moved,)), seen)

    found = linearized_errors(scene, seen, by_cameras=True)
    np.testing.assert_allclose(found.residuals, errors(0), atol=1e-9)
    slope = (errors(1e-6) - errors(-1e-6)) / 2e-6
    np.testing.assert_allclose(found.by_points @ shift + found.by_cameras @ step, slope, atol=1e-4)
