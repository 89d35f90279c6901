"""`nrsfm.evaluate` finds the frame and the units of any truth."""

from dataclasses import replace

import numpy as np
import pytest
from support.planted import TURN, planted, planted_projective

import nrsfm
from nrsfm import InputError, Tracks
from nrsfm.api.evaluation import evaluate_with_warnings
from nrsfm.geometry.projection import to_camera_frame
from nrsfm.metrics import shapes
from nrsfm.metrics.resection import resect
from nrsfm.simulate.filming import MODELS, film
from nrsfm.simulate.scenes import Damage, make_scene

pytestmark = pytest.mark.filterwarnings("error")


def seen(scene):
    return to_camera_frame(scene.truth, scene.rotations, scene.scales, scene.translations)


def tracks_with(scene, truth, **fields):
    return Tracks(scene.tracks, truth=truth, **fields)


TRUTHS = {
    "stored cameras": lambda s: s,
    "stored rotations": lambda s: tracks_with(s, 0.01 * s.truth + 3, rotations=s.rotations),
    "another world, other units": lambda s: 40 * s.truth @ TURN + (5, 6, 7),
    "camera frame": seen,
    "camera frame, other units": lambda s: 0.01 * seen(s),
    "camera frame, with rotations": lambda s: tracks_with(s, seen(s), rotations=s.rotations),
    "cameras of another film": lambda s: tracks_with(s, s.truth, rotations=s.rotations[::-1]),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", TRUTHS)
def test_a_perfect_result_scores_zero(model, form):
    scene = make_scene("walker", 20, model=model, damage=Damage(hide=0.2))
    scores = nrsfm.evaluate(planted(scene, mirror=model != "pinhole"), TRUTHS[form](scene))
    assert ("surface" in scores) == (model == "pinhole")
    assert ("e3d" in scores) == (form not in ("camera frame", "camera frame, other units"))
    if form == "camera frame, with rotations":
        # Zoom and the camera's place stay in such truth.
        scores = {name: scores[name] for name in ("relative", "rotation")}
    assert max(scores.values()) < 1e-6, scores


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", TRUTHS)
def test_damaged_tracks_hardly_move_the_figure(model, form):
    damage = Damage(noise=0.005, outliers=0.03, occlude=0.2)
    scene = make_scene("walker", 30, model=model, damage=damage)
    result = planted(scene, depth_error=0.05)
    expected = shapes.relative_scaled(result.camera_frame(), seen(scene))
    scores = nrsfm.evaluate(result, TRUTHS[form](scene), ["relative", "relative-scaled"])
    assert list(scores.values()) == pytest.approx([expected] * 2, rel=0.05)


@pytest.mark.parametrize("form", ["stored cameras", "camera frame"])
def test_noise_never_moves_the_figure_when_the_frame_is_given(form):
    scene = make_scene("walker", 30, damage=Damage(noise=0.03))
    result = planted(scene, depth_error=0.05)
    expected = shapes.relative(result.camera_frame(), seen(scene))
    assert nrsfm.evaluate(result, TRUTHS[form](scene))["relative"] == pytest.approx(expected)


def test_a_wrong_size_counts_under_an_affine_camera():
    scene = make_scene("walker", 10)
    result = planted(scene)
    scores = nrsfm.evaluate(replace(result, shapes=1.1 * result.shapes), 7 * scene.truth)
    assert scores["relative"] == pytest.approx(0.1)
    assert scores["e3d"] == pytest.approx(shapes.e3d(1.1 * scene.truth, scene.truth))
    assert scores["relative-scaled"] < 1e-6


def test_an_affine_result_is_scored_in_the_frame_of_a_pinhole_truth():
    scene = make_scene("sheet", 8, 40, model="pinhole")
    zoom = scene.intrinsics[0, 0] / scene.translations[:, 2]
    result = replace(planted(scene), intrinsics=None, scales=zoom / 0.37)
    scores = nrsfm.evaluate(result, seen(scene))
    assert scores["relative-scaled"] < 1e-9 and scores["relative"] < 0.05


@pytest.mark.parametrize("model", MODELS)
def test_truth_on_one_frame(model):
    scene = make_scene("balloon", 12, 30, model=model)
    truth = np.full_like(scene.truth, np.nan)
    truth[5] = 3 * scene.truth[5] @ TURN + 100
    scores = nrsfm.evaluate(planted(scene), truth)
    assert {"challenge", "relative"} <= set(scores) and "rotation" not in scores
    assert max(scores.values()) < 1e-6


def test_rigid_and_projective_results():
    scene = make_scene("rigid", 8, 30, model="pinhole")
    for truth in (scene, scene.truth[0], seen(scene)):
        assert max(nrsfm.evaluate(planted(scene, rigid=True), truth).values()) < 1e-6
        scores = nrsfm.evaluate(planted_projective(scene), truth)
        assert list(scores) == ["projective", "reprojection"] and max(scores.values()) < 1e-6
    with pytest.raises(InputError, match="projective; reconstruct with --intrinsics"):
        nrsfm.evaluate(planted_projective(scene), scene, "e3d")


def test_frames_and_points_that_the_result_lacks_are_named():
    scene = make_scene("walker", 10)
    result = planted(scene)
    result.shapes[:, 3] = result.shapes[4] = result.rotations[4] = result.scales[4] = np.nan
    scores, warnings, _ = evaluate_with_warnings(result, scene)
    assert all(figure < 1e-6 for figure in scores.values())
    assert "30 true points" in warnings[0]


def test_a_result_without_cameras_is_in_the_camera_frame():
    scene = make_scene("walker", 10)
    result = replace(planted(scene), shapes=seen(scene), rotations=None, scales=None)
    scores = nrsfm.evaluate(replace(result, translations=None), scene)
    assert scores["relative"] < 1e-9 and "e3d" not in scores


def test_bare_shapes_are_taken_in_the_units_of_the_truth():
    scene = make_scene("walker", 10)
    assert nrsfm.evaluate(1.1 * scene.truth, scene.truth)["relative"] == pytest.approx(0.1)
    assert nrsfm.evaluate(1.1 * scene.truth @ TURN, scene)["relative"] == pytest.approx(0.1)


@pytest.mark.parametrize("which", [slice(3, None, 4), slice(None, None, -1)])
def test_a_clip_is_scored_against_its_own_frames(which):
    scene = make_scene("walker", 20)
    result = planted(scene.select_frames(which), frame_indices=np.arange(20)[which])
    assert max(nrsfm.evaluate(result, scene).values()) < 1e-6


def test_doubtful_figures_come_with_a_warning():
    scene = make_scene("walker", 20)
    result = planted(scene)
    assert evaluate_with_warnings(result, scene)[1] == []
    assert "same order" in evaluate_with_warnings(result, scene.truth[:, ::-1])[1][0]
    few = replace(result, input=Tracks(np.where(np.arange(21)[:, None] < 3, scene.tracks, np.nan)))
    assert "four true points" in evaluate_with_warnings(few, scene.truth)[1][0]
    assert "camera frame" in evaluate_with_warnings(result, seen(scene), "e3d")[1][0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda truth: truth[:5], "5 frames"),
        (lambda truth: truth[:, :5], "5 points"),
        (lambda truth: truth[..., :2], "shape"),
        (lambda truth: truth * np.nan, "no frame"),
        (lambda truth: truth * 0, "no frame"),
        (lambda t: Tracks(t[..., :2], truth=t, intrinsics=np.zeros((3, 3))), "intrinsics"),
        (lambda truth: truth[:0], "empty"),
        (lambda truth: Tracks(truth[..., :2]), "no 3D truth"),
    ],
)
def test_unusable_truth_is_refused(change, words):
    scene = make_scene("walker", 10)
    with pytest.raises(InputError, match=words):
        nrsfm.evaluate(planted(scene), change(scene.truth))


def test_resection_of_a_flat_object_finds_its_tilt():
    flat = np.random.default_rng(0).normal(size=(1, 30, 3)) * (1, 0, 1)
    scene = film(np.repeat(flat, 12, axis=0))
    poses = resect(scene.truth, scene.tracks)
    assert poses.scales == pytest.approx(1)
    assert shapes.relative(scene.truth @ poses.rotations.transpose(0, 2, 1), seen(scene)) < 1e-6
