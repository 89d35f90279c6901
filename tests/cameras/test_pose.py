"""The problems of pOSE and of projective depths, and the presets on them."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.camera_scenes import angst_scene, mean_distance
from support.cameras import rigid_scene

import nrsfm
from nrsfm.core.config.presets import load_preset
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.geometry.projection import project
from nrsfm.lowrank.problems.pose import pose_rows
from nrsfm.lowrank.problems.pose_reshaped import PoseReshaped
from nrsfm.lowrank.problems.projective_depths import ProjectiveDepths
from nrsfm.simulate.scenes import Damage, make_scene


def deforming(frames=30, points=40, model="pinhole"):
    damage = Damage(noise=0.002, hide=0.1)
    return make_scene("tearing", frames, points, damage=damage, model=model)


def error(result, scene):
    return nrsfm.evaluate(result, scene, ["procrustes"])["procrustes"]


@pytest.mark.parametrize("eta", [0.05, 0.95, 1.0])
def test_the_rows_give_the_pseudo_object_space_error(eta):
    image, point = np.array([0.3, -0.2]), np.array([1.0, 2.0, 3.0])
    operators, targets = pose_rows(image[None], eta)
    on_ray, affine = point[:2] - point[2] * image, point[:2] - image
    expected = (1 - eta) * on_ray @ on_ray + eta * affine @ affine
    assert np.sum((operators[0] @ point - targets[0]) ** 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    "problem", [PoseReshaped(), ProjectiveDepths(loss="huber", threshold=0.3, least_depth=0.5)]
)
def test_gradients_match_finite_differences(problem):
    term = problem.build(rigid_scene(frames=5, points=12), Estimate(), Monitor())
    point, direction = np.random.default_rng(0).standard_normal((2, *term.shape))
    point = term.start() + 0.3 * point
    change = (term.value(point + 1e-6 * direction) - term.value(point - 1e-6 * direction)) / 2e-6
    assert np.vdot(term.gradient(point), direction) == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("least", [None, 0.8])
@pytest.mark.parametrize("loss", ["squared", "huber", "l1"])
def test_the_proximal_step_on_depths_is_that_of_cvxpy(loss, least):
    cvxpy = pytest.importorskip("cvxpy")
    problem = ProjectiveDepths(loss=loss, threshold=0.2, least_depth=least)
    term = problem.build(rigid_scene(frames=3, points=6, hide=0), Estimate(), Monitor())
    point = 0.9 * term.start() + 0.4 * np.random.default_rng(0).standard_normal(term.shape)
    rays, values = term.forward(term.start()), term.forward(point)

    moved, depths, misses = cvxpy.Variable(rays.shape), cvxpy.Variable(18), cvxpy.Variable(18)
    on_rays = cvxpy.diag(depths) @ rays
    losses = {"squared": misses**2, "huber": cvxpy.huber(misses, 0.2), "l1": misses}[loss]
    limits = [cvxpy.sum(depths) == 18, misses >= cvxpy.norm(moved - on_rays, axis=1)]
    limits += [] if least is None else [depths >= least]
    objective = cvxpy.sum(losses) + cvxpy.sum_squares(moved - values) / (2 * 0.5)
    best = cvxpy.Problem(cvxpy.Minimize(objective), limits).solve()

    ours = term.prox(point, 0.5)
    assert term.value(ours) + np.sum((ours - point) ** 2) == pytest.approx(best, rel=1e-5)


def test_the_generalized_trace_norm_on_angsts_scene():
    tracks = angst_scene(0, 0).tracks
    result = nrsfm.reconstruct(tracks, "generalized-trace")
    plain = {"stages.0.regularizer.rows": "none", "stages.0.regularizer.columns": "none"}
    assert result.converged
    assert mean_distance(result) < 0.25
    assert mean_distance(nrsfm.reconstruct(tracks, "generalized-trace", settings=plain)) > 0.5


def test_wnn_beats_admm_alone_and_the_affine_model():
    scene, admm = deforming(), load_preset("reconstruct", "wnn")
    del admm["stages"][1]
    result = nrsfm.reconstruct(scene, "wnn")
    first, second = (stage.history[-1]["objective"] for stage in result.stages)
    assert result.converged and second < first
    assert error(result, scene) < error(nrsfm.reconstruct(scene, admm), scene)
    assert error(result, scene) < error(nrsfm.reconstruct(scene.tracks, "wnn"), scene)


@pytest.mark.parametrize("model", ["pinhole", "orthographic"])
@pytest.mark.parametrize("preset", ["wnn", "envelope"])
def test_shapes_and_cameras_explain_the_tracks(preset, model):
    scene = deforming(model=model)
    result = nrsfm.reconstruct(scene, preset)
    images = project(result.camera_frame(), scene.intrinsics)
    assert np.nanstd(images - scene.tracks) < 0.02 * np.nanstd(scene.tracks, axis=1).mean()
    assert error(result, scene) < 0.08


@pytest.mark.parametrize("model", ["pinhole", "orthographic"])
def test_points_beyond_the_landmarks_follow_them(model):
    scene = deforming(points=400, model=model)
    result = nrsfm.reconstruct(scene, "wnn", settings={"problem.landmarks": 40}, known_cameras=True)
    np.testing.assert_allclose(result.rotations, scene.rotations, atol=1e-9)
    assert error(result, scene) < 0.08


def test_units_origin_and_point_order_do_not_matter():
    scene = deforming()
    order = np.random.default_rng(0).permutation(scene.points)
    change = np.array([[0.01, 0, 7], [0, 0.01, -3], [0, 0, 1]])
    moved = replace(
        scene, tracks=0.01 * scene.tracks[:, order] + [7, -3], intrinsics=change @ scene.intrinsics
    )
    ours, plain = (nrsfm.reconstruct(data, "wnn").shapes for data in (moved, scene))
    np.testing.assert_allclose(ours, plain[:, order], atol=1e-4)


def test_above_rank_four_pose_gives_a_reprojection_only():
    scene = deforming(frames=12, points=25)
    stage = {"regularizer": {"type": "rank", "rank": 7}, "solver": {"type": "varpro", "starts": 1}}
    result = nrsfm.reconstruct(scene.tracks, {"problem": "pose", "stages": [stage]})
    assert result.shapes is None and result.points is None
    assert np.nanstd(result.reprojection - scene.tracks) < 1
