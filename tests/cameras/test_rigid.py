"""Rigid scenes, from pixels to points and cameras."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.camera_scenes import adjusted_from_truth
from support.cameras import rigid_scene, rms

import nrsfm
from nrsfm.geometry.projection import project
from nrsfm.simulate.degrade import add_outliers

CALIBRATE = {"stages.2.problem.calibrate": True}
ROBUST = {"stages.1.problem.loss": "cauchy", "stages.2.problem.loss": "cauchy"}


def error(result, scene):
    return nrsfm.evaluate(result, scene, ["procrustes"])["procrustes"]


@pytest.mark.parametrize(
    ("preset", "name", "best"),
    [
        ("pose", "dino_trimmed", 1.114493),
        ("pose", "merton_1", 0.118450),
        ("affine", "house", 2.750877),
    ],
)
def test_the_best_known_fits(public_data, preset, name, best):
    result = nrsfm.reconstruct(nrsfm.load(public_data / f"rigid/{name}.mat"), preset)
    assert rms(result) == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"flat": True},
        {"distance": 2.5},
        {"distance": 30},
        {"frames": 3, "hide": 0},
        {"turn": 10},
    ],
    ids=str,
)
def test_a_calibrated_scene_is_as_good_as_one_started_from_the_truth(options):
    scene = rigid_scene(**options)
    result, ideal = nrsfm.reconstruct(scene, "pose"), adjusted_from_truth(scene)
    assert result.converged
    assert rms(result) <= 1.0001 * rms(ideal)
    assert error(result, scene) <= 1.05 * error(ideal, scene)
    assert (result.camera_frame()[..., 2] > 0).all()
    np.testing.assert_allclose(np.linalg.det(result.rotations), 1)
    np.testing.assert_allclose(
        project(result.camera_frame(), result.intrinsics), result.reprojection
    )


def test_without_intrinsics_the_result_is_projective_and_says_so():
    result = nrsfm.reconstruct(rigid_scene().tracks, "pose")
    assert result.shapes is None
    assert (result.projections.shape, result.points.shape) == ((10, 3, 4), (40, 4))
    assert rms(result) < 0.5
    assert "projective" in " ".join(result.warnings)


def test_the_focal_length_can_be_estimated():
    scene = rigid_scene(frames=15, points=60, noise=0.2)
    result = nrsfm.reconstruct(scene.tracks, "pose", settings=CALIBRATE)
    assert result.intrinsics[0, 0] == pytest.approx(scene.intrinsics[0, 0], rel=0.03)
    assert error(result, scene) < 0.02


def test_the_size_of_the_image_gives_the_principal_point():
    scene = rigid_scene(distance=10)
    sized = replace(scene, intrinsics=None, image_size=2 * scene.intrinsics[:2, 2])
    result = nrsfm.reconstruct(sized, "pose", settings=CALIBRATE)
    np.testing.assert_allclose(result.intrinsics[:2, 2], scene.intrinsics[:2, 2], atol=3)


def test_a_robust_loss_finds_the_outliers():
    clean = rigid_scene(frames=15, points=60)
    scene = add_outliers(clean, 0.05, seed=1)
    wrong = np.linalg.norm(scene.tracks - clean.tracks, axis=2) > 10
    result = nrsfm.reconstruct(scene, "pose", settings=ROBUST)
    assert wrong.sum() > 20 and result.outliers[wrong].all()
    assert result.outliers[~wrong].mean() < 0.01
    assert error(result, scene) < 1.5 * error(nrsfm.reconstruct(clean, "pose"), clean)


@pytest.mark.parametrize(("preset", "model"), [("pose", "pinhole"), ("affine", "weak-perspective")])
class TestBothCameras:
    def test_the_uncertainty_is_the_size_of_the_error(self, preset, model):
        scene = rigid_scene(points=80, model=model)
        result = nrsfm.reconstruct(scene, preset)
        radius = np.sqrt(result.shapes[0].var(axis=0).sum())
        stated = np.sqrt(np.mean(result.uncertainty**2)) / radius
        assert 0.6 < stated / error(result, scene) < 1.6

    def test_known_cameras_keep_their_world(self, preset, model):
        scene = rigid_scene(model=model)
        result = nrsfm.reconstruct(scene, preset, known_cameras=True)
        np.testing.assert_allclose(result.rotations, scene.rotations, atol=1e-9)
        ours, true = (s[0] - s[0].mean(axis=0) for s in (result.shapes, scene.truth))
        np.testing.assert_allclose(ours / ours.std(), true / true.std(), atol=0.05)

    def test_units_origin_and_point_order_do_not_matter(self, preset, model):
        scene = rigid_scene(model=model)
        order = np.random.default_rng(0).permutation(scene.points)
        change = np.array([[0.01, 0, 7], [0, 0.01, -3], [0, 0, 1]])
        intrinsics = None if scene.intrinsics is None else change @ scene.intrinsics
        moved = nrsfm.reconstruct(
            0.01 * scene.tracks[:, order] + [7, -3], preset, intrinsics=intrinsics
        )
        plain = nrsfm.reconstruct(scene, preset)
        expected = plain.shapes[:, order] * (0.01 if intrinsics is None else 1)
        np.testing.assert_allclose(moved.shapes, expected, atol=1e-4)

    def test_a_camera_that_stands_still_is_warned_of(self, preset, model):
        scene = rigid_scene(model=model, turn=0, wobble=0)
        assert "depth" in " ".join(nrsfm.reconstruct(scene, preset).warnings)


def test_affine_shapes_are_in_the_units_of_the_tracks():
    scene = rigid_scene(model="weak-perspective", noise=0)
    result = nrsfm.reconstruct(replace(scene, truth=None), "affine")
    assert result.scales.mean() == pytest.approx(1)
    np.testing.assert_allclose(result.camera_frame()[..., :2], result.reprojection, atol=1e-4)
    np.testing.assert_allclose(result.points[:, :3], result.shapes[0], atol=1e-4)
    assert error(result, scene) < 1e-6


@pytest.mark.parametrize("model", ["orthographic", "weak-perspective"])
def test_a_plane_seen_from_afar_is_fitted_exactly_and_its_depth_doubted(model):
    scene = rigid_scene(frames=12, points=14, noise=0, hide=0, flat=True, model=model)
    result = nrsfm.reconstruct(scene.tracks)
    assert result.intrinsics is None and rms(result) < 1e-5
    assert "depth" in " ".join(result.warnings)


def test_a_camera_that_starts_with_its_back_to_the_scene_is_turned_round():
    scene = rigid_scene(distance=30)
    rotations, translations = scene.rotations.copy(), scene.translations.copy()
    rotations[4, :2], translations[4] = -rotations[4, :2], -translations[4]
    result = adjusted_from_truth(replace(scene, rotations=rotations, translations=translations))
    assert rms(result) < 0.5 and (result.camera_frame()[..., 2] > 0).all()


def test_self_calibration_on_the_dinosaur(public_data):
    data = nrsfm.load(public_data / "rigid/dino_trimmed.mat")
    result = nrsfm.reconstruct(data, "pose", settings=CALIBRATE | {"stages.0.solver.starts": 2})
    assert result.converged and rms(result) < 1.1 * 1.114493


def test_a_fit_far_worse_than_its_start_is_no_success():
    scene = rigid_scene(noise=0.1)
    result = nrsfm.reconstruct(scene.tracks, "pose", intrinsics=scene.intrinsics * [[3], [1], [1]])
    assert not result.converged
    assert "worse than what it began with" in " ".join(result.warnings)
