"""The rig's linear algebra and factors, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from nrsfm.core.observations import Observations
from nrsfm.core.summary import Monitor
from nrsfm.geometry.projection import homogeneous
from nrsfm.geometry.rotations import skew
from nrsfm.geometry.triangulation import midpoints, nearest_points
from nrsfm.scene.factors.detections import Detections, Noise
from nrsfm.scene.factors.motion import Accelerations, Places
from nrsfm.scene.factors.pairs import Pairs
from nrsfm.scene.factors.patches import Patches, PosedPatches
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Clock, Scene
from nrsfm.scene.rig import adjustment, calibration, slow_starts
from nrsfm.scene.rig.bones import Bones
from nrsfm.scene.rig.consensus import Rays, triangulate
from nrsfm.scene.rig.epipolar import robust_fundamental
from nrsfm.scene.rig.footage import Footage
from nrsfm.scene.rig.parameters import WIDTH, Freedom, lens_parameters, stepped
from nrsfm.scene.rig.recording import Recording
from nrsfm.scene.systems.points import PointSystem
from nrsfm.simulate.rig import make_rig

seeds = st.integers(0, 10_000)
FRAMES, POINTS = 5, 4


def footage(frames, **options):
    views, _ = make_rig("walker", frames, **options)
    found = Footage.of(views, Monitor())
    return replace(found, shown=(np.zeros((frames, 1), int),) * len(views)), views[0].truth


@pytest.fixture(scope="module")
def terms():
    """A small scene, and one of each factor on it."""
    rng = np.random.default_rng(0)
    rig, truth = footage(FRAMES, cameras=2, lens="distorted", noise=0.02)
    scene = Scene(truth[:, :POINTS] + 0.01 * rng.normal(size=(FRAMES, POINTS, 3)), rig.cameras)
    xy = [view.tracks[:, :POINTS] for view in rig.views]
    seen = Observations.of(xy, rng.uniform(0.5, 1, (2, FRAMES, POINTS)))
    root = rng.normal(size=(POINTS, POINTS))
    turns = Rotation.random(FRAMES, rng=rng).as_matrix().transpose(1, 2, 0)
    members = np.array([[0, 1, 2], [1, 2, 3]])
    return scene, {
        "detections": Detections.of(seen, Noise.first(20.0, np.ones(2)), np.ones(len(seen))),
        "accelerations": Accelerations(root @ root.T, np.ones(3), rng.uniform(1, 2, 3), 0.5),
        "places": Places(root.T @ root, rng.normal(size=(POINTS, 3)), 2.0),
        "pairs": Pairs(np.array([[0, 1], [1, 3]]), np.array([0.1, 0.3]), np.full(2, 1e-3), 0.3),
        "patches": PosedPatches(Patches.unlearned(members, scene.shapes[0].T), turns, False),
    }


def gradient_of(factors, scene):
    system = PointSystem(FRAMES, POINTS)
    for factor in factors:
        factor.linearize(scene, system)
    return system


@pytest.mark.parametrize("name", ["detections", "accelerations", "places", "pairs", "patches"])
def test_a_factors_gradient_is_half_the_slope_of_its_cost(terms, name):
    scene, factor = terms[0], terms[1][name]
    change = np.random.default_rng(1).normal(size=scene.shapes.shape)
    up, down = (
        factor.cost(replace(scene, shapes=scene.shapes + s * change)) for s in (1e-6, -1e-6)
    )
    found = np.vdot(gradient_of([factor], scene).gradient, change)
    assert found == pytest.approx((up - down) / 4e-6, rel=1e-5)


def test_the_step_and_its_covariance_match_dense_algebra(terms):
    scene, factors = terms[0], [terms[1][name] for name in ("accelerations", "places", "patches")]
    system, size = gradient_of(factors, scene), scene.shapes.size
    units = np.eye(size).reshape(size, FRAMES, POINTS, 3)
    moved = [gradient_of(factors, Scene(scene.shapes + unit)).gradient for unit in units]
    inverse = np.linalg.inv((moved - system.gradient).reshape(size, size) + 0.5 * np.eye(size))
    step, covariance = system.solve(0.5)
    np.testing.assert_allclose(step.ravel(), -inverse @ system.gradient.ravel(), atol=1e-9)

    blocks = inverse.reshape(FRAMES, POINTS, 3, FRAMES, POINTS, 3)
    np.testing.assert_allclose(covariance.of_points(), np.einsum("fpafpb->fpab", blocks), atol=1e-9)
    bends = np.diff(np.eye(FRAMES), 2, axis=0)
    expected = np.einsum("kf,fpagqa,kg->kpq", bends, blocks, bends)
    np.testing.assert_allclose(covariance.of_differences(np.array([1, -2, 1])), expected, atol=1e-9)
    patches = terms[1]["patches"]
    turns, within = patches.rotations[1], np.einsum("fpafqb->fpaqb", blocks)[:, 1:, :, 1:]
    expected = np.einsum("acf,fpaqb,bdf->cpdq", turns, within, turns).reshape(9, 9)
    found = covariance.of_sets(patches.patches.members, patches.rotations)[1]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    direction = turns[:, 0]
    expected = np.einsum("af,p,fpaqb,q,bf->f", direction, [1, 0, -1], within, [1, 0, -1], direction)
    found = covariance.of_distances(np.array([[1, 3]]), direction[:, None])[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(seeds)
def test_rays_meet_where_least_squares_says(seed):
    rng = np.random.default_rng(seed)
    origins, directions, weights = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.random(3)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def misses(point):
        return (np.sqrt(weights)[:, None] * np.cross(point - origins, directions)).ravel()

    found = nearest_points(origins, directions[:, None], weights[:, None])[0]
    np.testing.assert_allclose(found, least_squares(misses, np.zeros(3)).x, atol=1e-4)
    two = origins[:2], directions[:2, None]
    np.testing.assert_allclose(midpoints(*two), nearest_points(*two, np.ones((2, 1))), atol=1e-6)


def test_triangulation_leaves_out_the_camera_that_disagrees():
    rig, truth = footage(5, cameras=4)
    xy = np.stack([view.tracks for view in rig.views])
    xy[2, 1, 3] += 80
    weights = np.ones(xy.shape[:3])
    weights[1:, 0, 0] = 0
    points, agreeing = triangulate(Rays.of(rig.cameras, xy, weights), 1.0)
    assert np.isnan(points[0]).all()
    np.testing.assert_allclose(points[1:], truth.reshape(-1, 3)[1:], atol=1e-8)
    assert np.argwhere(~agreeing.reshape(weights.shape)[:, 1:]).tolist() == [[2, 0, 3]]


@given(seeds)
def test_a_planted_fundamental_matrix_is_found_among_wrong_points(seed):
    rng = np.random.default_rng(seed)
    turn, shift = (
        Rotation.from_rotvec(0.3 * rng.normal(size=3)).as_matrix(),
        np.array([2.0, 0, 0.5]),
    )
    points = rng.uniform([-2, -2, 4], [2, 2, 8], (200, 3))
    left, right = (homogeneous(p[:, :2] / p[:, 2:]) for p in (points @ turn.T + shift, points))
    right[:4, :2] += rng.normal(0, 0.1, (4, 2))
    found = robust_fundamental(left[None], right[None], np.ones((1, 200)))[0][0]
    expected = skew(shift) @ turn
    assert abs(np.vdot(found, expected)) > 0.999 * np.linalg.norm(found) * np.linalg.norm(expected)


@pytest.mark.parametrize("parameter", range(WIDTH))
def test_the_adjustment_puts_back_any_one_parameter(parameter):
    rig, _ = footage(30, lens="distorted")
    true = adjustment.centred(rig.sample, rig.cameras)
    step, free = np.zeros(WIDTH), np.zeros((3, WIDTH), bool)
    step[parameter], free[1, parameter] = 3.0 if parameter in (7, 8) else 0.03, True
    start = [true[0], stepped(true[1], step), true[2]]
    freedom = Freedom(free, lens_parameters(true), np.ones((3, 2)))
    fit = adjustment.Adjustment(rig.sample, freedom, Bones.assumed(rig.sample), 0.1)
    scene = fit.run(start, 30, 1e-8).state.scene

    def errors(scene):
        seen, late = rig.sample.seen, np.array([camera.clock.offset for camera in scene.cameras])
        delays = (rig.sample.speeds * late[:, None, None, None])[
            seen.camera, seen.frame, seen.track
        ]
        return reprojection_errors(scene, seen) + delays

    assert np.abs(errors(adjustment.triangulated(rig.sample, start))).max() > 0.02
    assert np.abs(errors(scene)).max() < 0.005


def test_the_adjustment_finds_a_planted_drift():
    rig, _ = footage(30)
    sample, true = rig.sample, adjustment.centred(rig.sample, rig.cameras)
    flows = np.zeros((*sample.xy.shape, 2))
    flows[0, ..., 0, 0], flows[1, ..., 1, 1] = np.sin(sample.moments)[:, None], 1.0
    sample = replace(sample, xy=sample.xy + flows @ [2.0, -1.0])
    seen = sample.seen
    freedom = Freedom(np.zeros((3, WIDTH), bool), lens_parameters(true), np.ones((3, 2)))
    drifts = flows[seen.camera, seen.frame, seen.track]
    fit = adjustment.Adjustment(sample, freedom, Bones.none(), 0.1, drifts).run(true, 30, 1e-8)
    np.testing.assert_allclose(fit.state.drifts, [2, -1], atol=0.01)


@pytest.mark.parametrize("start", [slow_starts.by_pose, slow_starts.by_one_view])
def test_a_slow_start_alone_leads_to_the_rig(start, monkeypatch):
    rig, _ = footage(60, noise=0.01)
    (other,) = {"by_pose", "by_one_view"} - {start.__name__}
    monkeypatch.setattr(slow_starts, other, lambda *_: [])
    # The quick starts are as good as useless: every camera stands beside the first.
    beside = [replace(c, translations=np.array([[-i, 0, 9.0]])) for i, c in enumerate(rig.guessed)]
    monkeypatch.setattr(calibration, "_extended", lambda *_: beside)
    monkeypatch.setattr(calibration, "USUAL_GAP", 0.0)
    free = np.tile(np.arange(WIDTH) < 6, (3, 1))
    freedom = Freedom(free, lens_parameters(rig.cameras), np.ones((3, 2)))
    assert (
        min(
            calibration.turn_between(each, rig.cameras).max()
            for each in start(rig.sample, rig.guessed)
        )
        < 45
    )
    best = calibration.search(rig.sample, rig.guessed, freedom)[0]
    assert calibration.turn_between(best.cameras, rig.cameras).max() < 1


def test_a_recording_is_read_between_frames_but_not_across_a_cut():
    numbers = np.array([10, 11, 12, 13, 14, 40, 41])
    xy = np.broadcast_to(numbers[:, None, None, None] * [1.0, 2.0], (7, 1, 1, 2))
    recording = Recording("a", numbers, xy, np.ones((7, 1, 1)), np.zeros((1, 1), int), ("",))
    moments, clock = np.array([25.5, 29.0, 60.0, 84.6, 200.0]), Clock(offset=4.0, rate=2.0)
    for points, weights, *_ in (recording.at(moments, clock), recording.around(moments, clock)):
        assert (weights[:, 0, 0] > 0).tolist() == [True, True, False, True, False]
        np.testing.assert_allclose(points[:2, 0, 0], [[10.75, 21.5], [12.5, 25]])
