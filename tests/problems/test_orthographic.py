from dataclasses import replace

import numpy as np
import pytest
from support.terms import assert_gradient

import nrsfm
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.geometry.rotations import rotation_from_vector
from nrsfm.lowrank.problems.orthographic import Orthographic
from nrsfm.lowrank.problems.shape_term import fitted_rotations
from nrsfm.lowrank.virtual_points import virtual_mixing

PRESETS = ["tnh", "kernel", "bmm", "rbmm"]


def scene(frames=40, points=12, hide=0.0, noise=0.0, zoom=0.0):
    """A shape with one mode of deformation, filmed in pixels from all sides."""
    rng = np.random.default_rng(0)
    mean, mode = 100 * rng.normal(size=(2, points, 3))
    truth = mean + 0.2 * np.sin(np.arange(frames))[:, None, None] * mode
    rotations = rotation_from_vector(2 * rng.normal(size=(frames, 3)))
    scales = 1 + zoom * np.cos(np.arange(frames))
    tracks = scales[:, None, None] * (truth @ rotations.transpose(0, 2, 1))[..., :2]
    tracks += rng.uniform(300, 600, (frames, 1, 2)) + noise * rng.normal(size=tracks.shape)
    tracks[rng.random((frames, points)) < hide] = np.nan
    return nrsfm.Tracks(tracks, rotations=rotations, truth=truth, scales=scales)


def error(result, data):
    return nrsfm.evaluate(result, data, ["relative"])["relative"]


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("known", [True, False])
def test_presets_recover_noisy_pixel_tracks_with_gaps(preset, known):
    data = scene(hide=0.15, noise=0.5)
    result = nrsfm.reconstruct(data, preset, known_cameras=known)
    assert result.converged
    assert error(result, data) < 0.04
    assert np.nanmean((result.reprojection - data.tracks) ** 2) < 2.0**2
    assert not known or np.allclose(result.rotations, data.rotations)


@pytest.mark.parametrize("preset", ["tnh", "kernel"])
def test_units_origin_and_point_order_do_not_matter(preset):
    data, order = scene(hide=0.1, noise=1.0), np.random.default_rng(1).permutation(12)
    moved = replace(data, tracks=1e-3 * data.tracks[:, order] + 7)
    first, second = (nrsfm.reconstruct(d, preset, known_cameras=True) for d in (data, moved))
    assert 1e3 * second.shapes == pytest.approx(first.shapes[:, order], abs=0.05)


@pytest.mark.parametrize("normalization", ["rms", "max", "none"])
def test_a_normalization_only_rescales_the_weight(normalization):
    data = scene(frames=15)
    centred = data.tracks - data.tracks.mean(axis=1, keepdims=True)
    unit = {"rms": np.sqrt(2 * np.mean(centred**2)), "max": np.abs(centred).max(), "none": 1.0}
    settings = {
        "problem.normalization": normalization,
        "stages.0.regularizer.weight": float(100 / unit[normalization]),
    }
    result = nrsfm.reconstruct(data, "tnh", known_cameras=True, settings=settings)
    misfit = np.sum((result.reprojection - data.tracks) ** 2)
    objective = misfit + 100 * np.linalg.norm(result.shapes.reshape(15, -1), "nuc")
    recorded = result.stages[0].history[-1]["objective"]
    assert objective == pytest.approx(recorded * unit[normalization] ** 2)


def test_weak_perspective_finds_the_zoom():
    data = scene(zoom=0.3)
    result = nrsfm.reconstruct(data, "kernel", settings={"problem.type": "weak-perspective"})
    assert result.scales == pytest.approx(data.scales / data.scales.mean(), rel=0.06)
    assert error(result, data) < 0.04


@pytest.mark.parametrize("loss", ["huber", "l1"])
def test_robust_losses_shrug_off_outliers(loss):
    data = scene()
    wrong = np.random.default_rng(2).random(data.visible.shape) < 0.03
    data.tracks[wrong] += 150
    weight = {"huber": 0.2, "l1": 5.0}[loss]
    settings = {"problem.loss": loss, "stages.0.regularizer.weight": weight}
    settings["stages.0.solver.tolerance"] = 1e-3
    robust = nrsfm.reconstruct(data, "tnh", known_cameras=True, settings=settings)
    assert robust.converged
    assert error(robust, data) < error(nrsfm.reconstruct(data, "tnh", known_cameras=True), data) / 3


def test_refinement_finds_planted_rotations():
    data = scene(hide=0.2)
    nudges = rotation_from_vector(0.1 * np.random.default_rng(3).normal(size=(40, 3)))
    found = nudges @ data.rotations
    for _ in range(3):
        found = fitted_rotations(found, data.truth, np.nan_to_num(data.tracks), data.weights)
    assert found == pytest.approx(data.rotations, abs=1e-6)


def test_gradient_with_moving_cameras_matches_finite_differences():
    data = replace(scene(frames=8, hide=0.1), rotations=None)
    term = Orthographic(refine_cameras=True).build(data, Estimate(), Monitor())
    point = term.start() + 0.3 * np.random.default_rng(4).normal(size=term.shape)
    for _ in range(100):
        gradient = term.gradient(point)
    assert_gradient(lambda matrix: term.value_and_gradient(matrix)[0], point, gradient, 0, 1e-3)


@pytest.mark.parametrize("frames", [20, 400])
def test_virtual_points_are_centred_and_lift_back(frames):
    tracks = scene(frames, 50).tracks
    tracks -= tracks.mean(axis=1, keepdims=True)
    mixing = virtual_mixing(tracks, 10)
    assert np.abs((mixing @ tracks).mean(axis=1)).max() < 1e-9
    assert mixing.T @ (mixing @ tracks) == pytest.approx(tracks, abs=1e-6)


@pytest.mark.parametrize(("hide", "tolerance"), [(0.0, 3e-3), (0.2, 0.02)])
def test_virtual_points_give_the_answer_of_all_points(hide, tolerance):
    data = scene(points=200, hide=hide)
    virtual, full = (
        nrsfm.reconstruct(data, "kernel", known_cameras=True, settings=settings)
        for settings in ({}, {"problem.virtual_points": None})
    )
    assert "virtual points" in " ".join(virtual.notes)
    difference = virtual.camera_frame() - full.camera_frame()
    assert np.linalg.norm(difference) < tolerance * np.linalg.norm(full.shapes)


def test_truncation_finds_the_rank_of_the_shapes():
    result = nrsfm.reconstruct(scene(), "rbmm", known_cameras=True)
    assert result.stages[-1].report["rank"] == 2
    assert np.linalg.matrix_rank(result.shapes.reshape(40, -1), 1e-6) == 2


def test_ignored_intrinsics_are_warned_of():
    result = nrsfm.reconstruct(scene(frames=10), "tnh", intrinsics=np.diag([900.0, 900.0, 1.0]))
    assert any("ignores the intrinsics" in line for line in result.warnings)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("case", ["least", "still", "flat"])
def test_degenerate_tracks_give_finite_shapes(preset, case):
    tracks = {
        "least": scene(3, 4).tracks,
        "still": np.repeat(scene(1, 8).tracks, 5, axis=0),
        "flat": scene(6, 8).tracks * [1, 0],
    }[case]
    with np.errstate(all="raise", under="ignore"):
        assert np.isfinite(nrsfm.reconstruct(tracks, preset).shapes).all()
