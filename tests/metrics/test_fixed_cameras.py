"""`world`, `relative-clip` and `flat`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.planted import planted
from support.rigs import planted_rig

import nrsfm
from nrsfm.api.evaluation import evaluate_with_warnings
from nrsfm.geometry.lenses import lens_of
from nrsfm.metrics import fixed_cameras, shapes
from nrsfm.simulate.rig import make_rig
from nrsfm.simulate.scenes import make_scene

pytestmark = pytest.mark.filterwarnings("error")


@given(st.integers(0, 2**32 - 1))
def test_world_forgives_a_similarity_and_caps_what_is_lost(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(10, 10, 3))
    estimate = rng.uniform(0.01, 100) * truth @ Rotation.random(random_state=seed).as_matrix() + 7
    assert fixed_cameras.world(estimate, truth) < 1e-9
    assert fixed_cameras.world(estimate * (1, 1, -1), truth) > 0.3
    estimate[0, :3], estimate[1, :2] = np.nan, 1e9
    assert fixed_cameras.world(estimate, truth) == pytest.approx(0.05)
    assert fixed_cameras.world(estimate, truth, np.mgrid[:10, :10][0] > 1) < 1e-9


def test_world_is_in_radii_of_one_subject():
    corners = np.array(np.meshgrid(*[[-1.0, 1]] * 3)).reshape(3, 8).T
    truth = np.tile(np.vstack([corners, corners + 50]), (2, 1, 1))
    estimate = truth + np.array([0.01, -0.01])[:, None, None] * (1, 0, 0)
    figure = fixed_cameras.world(estimate, truth, individuals=[*"a" * 8, *"b" * 8])
    assert figure == pytest.approx(0.01 / np.sqrt(3), rel=1e-3)


def test_a_rig_counts_what_some_camera_was_sure_of_at_that_moment():
    result, truth = planted_rig(20, cameras=2, offsets=(0, 4), fps=(30, 15))
    first, second = result.cameras.inputs
    first.confidence[:, 0] = second.confidence[:, 0] = 0.4
    second.confidence[3, 0] = 0.5
    result.shapes[:, 0] = np.nan
    counted = fixed_cameras.seen_by_rig(result.cameras, np.arange(20))
    assert counted[10, 0] and not counted[:9, 0].any() and not counted[12:, 0].any()
    scores, warnings, _ = evaluate_with_warnings(result, truth)
    assert list(scores) == ["world", "procrustes", "reprojection"] and "cost 1" in warnings[0]
    assert scores["world"] == pytest.approx(counted[:, 0].sum() / counted.sum())


def test_relative_clip_shows_the_flips_that_relative_hides():
    scene = make_scene("walker", 20)
    seen = planted(scene).camera_frame()
    seen[:5, :, 2] *= -1
    scores = nrsfm.evaluate(seen, scene, ["relative-scaled", "relative-clip"])
    flipped = shapes.scaled_errors(seen, planted(scene).camera_frame())
    assert scores["relative-scaled"] < 1e-9 < 0.05 < scores["relative-clip"]
    assert scores["relative-clip"] == pytest.approx(flipped[:5].sum() / 20)
    assert list(scores)[-1] == "flat"
    scores = nrsfm.evaluate(
        planted(scene, mirror=True), scene, ["relative-clip", "relative-no-mirror"]
    )
    assert scores["relative-clip"] < 1e-9 and scores["relative-no-mirror"] > scores["flat"]


def test_relative_clip_leaves_out_sparse_frames():
    truth = np.random.default_rng(0).normal(size=(3, 10, 3))
    counted = np.arange(10) < np.array([10, 7, 6])[:, None]
    errors = fixed_cameras.relative_clip_errors(truth + ~counted[..., None], truth, counted)
    assert errors[:2] == pytest.approx(0) and np.isnan(errors[2])


@pytest.mark.parametrize("lens", ["distorted", "fisheye"])
@pytest.mark.parametrize("with_cameras", [True, False])
def test_one_fixed_camera_with_any_truth(lens, with_cameras):
    result, view = planted_rig(20, cameras=1, lens=lens, noise=0.01, outliers=0.05)
    scores = nrsfm.evaluate(result, view if with_cameras else view.truth, "relative-no-mirror")
    seen = result.camera_frame()
    cut_out = fixed_cameras.relative_clip(seen / seen[..., 2:], seen, view.confidence > 0.3)
    assert scores["relative-no-mirror"] < 0.01
    assert scores["flat"] == pytest.approx(cut_out, abs=0.02)


@pytest.mark.parametrize(("name", "figure"), [("shelf_0", 0.31), ("balance", 0.42), ("fly", 0.53)])
def test_flat_on_real_footage(public_data, name, figure):
    data = dict(np.load(public_data / "footage" / f"{name}.npz"))
    figures = [
        fixed_cameras.flat(
            tracks,
            data["truth"] @ data["rotations"][c].T + data["translations"][c],
            data["confidence"][c] >= 0.3,
            lens_of(data["intrinsics"][c], data["distortion"][c]),
        )
        for c, tracks in enumerate(data["tracks"])
    ]
    assert np.mean(figures) == pytest.approx(figure, abs=0.005)


def test_the_printed_table_shows_flat(cli):
    view = make_rig(frames=6, cameras=1)[0][0]
    nrsfm.save(view, "truth.h5")
    nrsfm.save(replace(planted(view), up=np.eye(3)[2]), "result.h5")
    names = cli("evaluate", "result.h5", "--truth", "truth.h5").out.split()[::2]
    assert {"relative-clip", "relative-no-mirror", "flat", "world"} <= set(names)


def test_bare_shapes_in_the_camera_frame_get_no_e3d():
    scene = make_scene("walker", 20)
    seen = planted(scene).camera_frame()
    estimate = planted(scene, depth_error=0.1).camera_frame()
    for truth in (scene, scene.truth, seen):
        scores, _, notes = evaluate_with_warnings(estimate, truth)
        assert "e3d" not in scores and "camera frame" in notes[0]
        assert "camera frame" in evaluate_with_warnings(estimate, truth, "e3d").warnings[-1]
    noisy = scene.truth + np.random.default_rng(0).normal(0, 10, scene.truth.shape)
    assert all("e3d" in nrsfm.evaluate(noisy, truth) for truth in (scene, scene.truth))
