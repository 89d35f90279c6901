from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from nrsfm.simulate import degrade
from nrsfm.simulate.filming import MODELS, Camera, film
from nrsfm.simulate.paths import PATHS
from nrsfm.simulate.scenes import SCENES, Damage, make_scene, make_subject
from nrsfm.simulate.sheet import flat_sheet

pytestmark = pytest.mark.filterwarnings("error")


def images_of(scene):
    seen = np.einsum("f,fij,fpj->fpi", scene.scales, scene.rotations, scene.truth)
    seen += scene.translations[:, None]
    if scene.intrinsics is None:
        return seen[..., :2]
    return (seen @ scene.intrinsics.T)[..., :2] / seen[..., 2:]


def lengths(shapes, pairs):
    return np.linalg.norm(shapes[:, pairs[:, 0]] - shapes[:, pairs[:, 1]], axis=2)


@given(
    st.sampled_from(list(SCENES)),
    st.sampled_from(MODELS),
    st.sampled_from(PATHS),
    st.integers(0, 99),
)
def test_tracks_are_the_image_of_the_truth_after_any_reordering(name, model, path, seed):
    damage = Damage(cuts=2, shuffle_frames=seed % 2 == 0, shuffle_points=True)
    scene = make_scene(name, 9, seed=seed, model=model, path=path, damage=damage)
    assert scene.tracks == pytest.approx(images_of(scene))
    assert np.linalg.det(scene.rotations) == pytest.approx(1)
    assert scene.scales.mean() == pytest.approx(1)


@pytest.mark.parametrize("name", SCENES)
def test_the_seed_decides_everything_even_at_the_least_size(name):
    size = (3, SCENES[name].points and 4)
    damage = Damage(noise=0.01, outliers=0.1, hide=0.1, occlude=0.1)
    first, again, other = (make_scene(name, *size, seed=s, damage=damage) for s in (1, 1, 2))
    assert np.isfinite(first.truth).all()
    assert np.array_equal(first.tracks, again.tracks, equal_nan=True)
    assert not np.array_equal(first.tracks, other.tracks, equal_nan=True)


@pytest.mark.parametrize("name", ["walker", "jumper", "animal"])
def test_bones_are_rigid_and_symmetric_and_follow_shuffled_points(name):
    scene = make_scene(name, 60, bone_lengths=True, damage=Damage(shuffle_points=True))
    assert lengths(scene.truth, scene.edges) == pytest.approx(np.tile(scene.edge_lengths, (60, 1)))
    bone = dict(zip(scene.edges[:, 1], scene.edge_lengths, strict=True))
    assert len(scene.symmetry) == 8
    for left, right in scene.symmetry:
        assert scene.point_names[left].replace("left", "right") == scene.point_names[right]
        assert bone[left] == pytest.approx(bone[right])
    assert make_scene(name, 5).edge_lengths is None


def test_the_walker_moves_smoothly_and_never_repeats():
    poses = make_subject("walker", 600).shapes.reshape(600, -1)
    apart = np.linalg.norm(poses[:, None] - poses, axis=2)
    assert np.diag(apart, 1).max() < 0.25 * apart.max()
    assert apart[np.triu_indices(600, 20)].min() > 0.02 * apart.max()
    assert make_subject("walker", 50).shapes.reshape(50, -1) == pytest.approx(poses[:50])


def test_the_sheet_bends_without_stretching():
    flat = flat_sheet(3000, np.random.default_rng(0))
    pairs = np.column_stack([np.arange(3000), KDTree(flat).query(flat, 5)[1][:, 4]])
    shapes = make_subject("sheet", 30, 3000).shapes
    assert abs(lengths(shapes, pairs) / lengths(flat[None], pairs) - 1).max() < 1e-3
    assert shapes[..., 1].std(axis=1).mean() > 10


def test_the_hand_held_camera_turns_and_wobbles_as_asked():
    sights = make_scene("walker", 400, turn=90, wobble=10).rotations[:, 2]
    azimuths = np.degrees(np.unwrap(np.arctan2(sights[:, 1], sights[:, 0])))
    assert azimuths[-1] - azimuths[0] == pytest.approx(90, abs=8)
    assert 7 < np.degrees(abs(np.arcsin(sights[:, 2]))).max() < 15


def test_swing_and_distance():
    scales = make_scene("walker", model="weak-perspective", swing=0.3).scales
    assert scales.max() / scales.min() == pytest.approx(1.3 / 0.7, rel=0.01)
    scene = make_scene("walker", 20, model="pinhole", distance=7)
    radius = np.sqrt((scene.truth**2).sum(axis=2).mean())
    assert scene.translations[:, 2] == pytest.approx(7 * radius)


@pytest.mark.parametrize("up", [(0, 0, 1), (0, -1, 0), (1, 1, 0)])
def test_up_is_up_in_the_image(up):
    pole = np.broadcast_to(np.outer([0, 1, 2, 3], up), (10, 4, 3))
    steps = np.diff(film(pole, Camera(wobble=0), up=up).tracks, axis=1)
    assert steps[..., 0] == pytest.approx(0, abs=1e-9)
    assert (steps[..., 1] < 0).all()


@pytest.fixture(scope="module")
def walker():
    return make_scene("walker", 2000)


def test_noise_and_outliers_are_in_radii(walker):
    radius = np.sqrt(walker.tracks.var(axis=1).sum(axis=1).mean())
    noise = degrade.add_noise(walker, 0.01).tracks - walker.tracks
    assert noise.std() == pytest.approx(0.01 * radius, rel=0.02)
    moves = np.linalg.norm(degrade.add_outliers(walker, 0.03).tracks - walker.tracks, axis=2)
    assert (moves > 0).mean() == pytest.approx(0.03, rel=0.1)
    assert moves[moves > 0] == pytest.approx(0.5 * radius)


@pytest.mark.parametrize("share", [0.1, 0.25, 0.5])
def test_occlusion_comes_in_runs(walker, share):
    hidden = ~degrade.occlude(walker, share).visible
    assert hidden.mean() == pytest.approx(share, rel=0.08)
    changes = np.diff(np.pad(hidden.T.astype(int), ((0, 0), (1, 1)))).ravel()
    runs = np.flatnonzero(changes < 0) - np.flatnonzero(changes > 0)
    assert np.mean((runs >= 10) & (runs <= 40)) > 0.95


@pytest.mark.parametrize("remove", [degrade.hide, degrade.occlude])
def test_hiding_leaves_enough_and_keeps_the_input(walker, remove):
    clip = walker.select_frames(slice(6))
    visible = remove(replace(clip), 0.95).visible
    assert visible.sum(axis=1).min() >= 4 and visible.sum(axis=0).min() >= 2
    assert visible.mean() < 0.5 and clip.visible.all()


def test_each_cut_is_a_jump(walker):
    numbered = replace(walker, scales=np.arange(2000.0))
    order = degrade.add_cuts(numbered, 7).scales
    assert sorted(order) == list(range(2000)) and (np.diff(order) != 1).sum() == 7
