"""Fixed cameras around bodies on a floor, and the faults of point trackers."""

import numpy as np
import pytest

from nrsfm import InputError
from nrsfm.simulate.rig import BODIES, LENSES, make_rig
from nrsfm.simulate.scenes import Damage, make_scene


@pytest.mark.parametrize("lens", LENSES)
def test_tracks_are_what_opencv_projects(lens):
    cv2 = pytest.importorskip("cv2")
    views, cameras = make_rig("animal", 20, cameras=2, lens=lens)
    for c, view in enumerate(views):
        pose = cv2.Rodrigues(cameras.rotations[c])[0], cameras.translations[c]
        project, terms = (cv2.fisheye.projectPoints, 4) if view.fisheye else (cv2.projectPoints, 5)
        points = view.truth.reshape(-1, 1, 3)
        pixels = project(points, *pose, cameras.intrinsics[c], cameras.distortion[c, :terms])[0]
        assert pixels.reshape(view.tracks.shape) == pytest.approx(view.tracks, abs=1e-6)
        assert (view.tracks > 0).all() and (view.tracks < view.image_size).all()


@pytest.mark.parametrize("name", BODIES)
def test_bodies_travel_and_turn_on_the_floor(name):
    (view,), cameras = make_rig(name, 300, cameras=1, bone_lengths=True)
    truth, (left, right) = view.truth, view.symmetry[0]
    assert abs(np.percentile(truth[..., 2].min(axis=1), 25)) < 0.01 < cameras.centres[0, 2]
    assert np.ptp(truth[:, 0, :2], axis=0).max() > 0.8
    across = truth[:, left] - truth[:, right]
    assert np.ptp(np.unwrap(np.arctan2(across[:, 1], across[:, 0]))) > 1
    bones = np.linalg.norm(truth[:, view.edges[:, 0]] - truth[:, view.edges[:, 1]], axis=2)
    assert bones == pytest.approx(np.broadcast_to(view.edge_lengths, bones.shape))


def test_a_walkers_lower_foot_hardly_slips():
    view = make_rig("walker", 150, cameras=1)[0][0]
    toes = view.truth[:, [view.point_names.index(f"{side}_toe") for side in ("left", "right")]]
    slips = np.linalg.norm(np.diff(toes, axis=0), axis=2).min(axis=1)
    assert np.median(slips) < 0.3 * np.linalg.norm(np.diff(view.truth[:, 0], axis=0), axis=1).mean()


def test_clocks():
    views, cameras = make_rig(frames=40, offsets=(0, 3, -0.5), fps=(30, 15, 60))
    assert [view.frames for view in views] == [40, 20, 80]
    assert cameras.rates.tolist() == [1, 2, 0.5]
    assert views[1].truth[4] == pytest.approx(views[0].truth[2 * 4 + 3])
    assert views[2].truth[11] == pytest.approx(views[0].truth[5])


def test_each_camera_lists_the_subjects_in_its_own_order():
    views, _ = make_rig(frames=5, cameras=6, subjects=3)
    places = [view.truth[0, ::21, 0] for view in views]
    assert len({tuple(row) for row in places}) > 2
    assert len({tuple(sorted(row)) for row in places}) == len({v.individuals for v in views}) == 1


def test_a_detectors_faults():
    clean = make_rig(frames=300)[0]
    view = make_rig(frames=300, noise=0.01, correlation=0.8)[0][0]
    noise = view.tracks - clean[0].tracks
    assert np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1] == pytest.approx(0.8, abs=0.03)

    view = make_rig(frames=300, outliers=0.05)[0][0]
    wrong = (view.tracks != clean[0].tracks).any(axis=2)
    assert wrong.mean() == pytest.approx(0.05, abs=0.015)
    assert view.confidence[wrong].max() < 0.4 < 0.7 <= view.confidence[~wrong].min()

    views = make_rig(frames=300, swaps=0.2)[0]
    swapped = (views[2].tracks != clean[2].tracks).any(axis=(1, 2))
    left, right = views[2].symmetry.T
    assert 0.1 < swapped.mean() < 0.3 and (views[1].tracks == clean[1].tracks).all()
    assert (views[2].tracks[swapped][:, left] == clean[2].tracks[swapped][:, right]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cameras": 17}, "1 to 16"),
        ({"lens": "fishey"}, "did you mean"),
        ({"fps": (30, 25)}, "one for each"),
        ({"fps": np.nan}, "out of range"),
        ({"offsets": (1, 0, 0)}, "first camera"),
        ({"name": "sheet"}, "a body"),
        ({"frames": 10**7}, "limited"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        make_rig(**options)


def test_random_views_are_spread_over_all_rotations():
    rotations = make_scene("rigid", 2000, 4, path="random").rotations
    assert abs(rotations.mean(axis=0)).max() < 0.05
    assert (rotations**2).mean(axis=0) == pytest.approx(np.full((3, 3), 1 / 3), abs=0.03)


def test_short_lived_tracks_are_seeded_again():
    whole, data = (make_scene("sheet", 100, 30, damage=Damage(life=life)) for life in (0, 0.3))
    assert data.visible.sum(axis=0).max() == 30 and data.points > 100
    assert (np.abs(np.diff(data.visible.astype(int), axis=0)).sum(axis=0) <= 2).all()
    assert np.sort(data.tracks[50, data.visible[50]], axis=0) == pytest.approx(
        np.sort(whole.tracks[50], axis=0)
    )


def test_stuck_tracks_stand_still_and_lose_their_truth():
    data = make_scene("walker", 40, damage=Damage(stuck=2))
    still = np.ptp(data.tracks[20:], axis=0).max(axis=1) == 0
    assert still.sum() == 2 and (np.isnan(data.truth[-1, :, 0]) == still).all()
