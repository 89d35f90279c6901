"""The floor, the vertical, the uncertainty and the tests of support, each against the truth."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from nrsfm.core.estimate import Estimate
from nrsfm.geometry.views import Views
from nrsfm.scene.deforming.strays import strays
from nrsfm.scene.tripod.depths import Depths, vague_covariance
from nrsfm.scene.tripod.floor import Floor
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.refining import Refinement
from nrsfm.scene.tripod.sides import turned_around
from nrsfm.scene.tripod.support import Support
from nrsfm.scene.tripod.system import RangeSystem
from nrsfm.scene.tripod.uncertainty import Solved, Spans
from nrsfm.scene.world import find_ground
from nrsfm.simulate.rig import make_rig
from nrsfm.simulate.subject import turned


@cache
def walk():
    """A view, its footage, and the true ranges."""
    view = make_rig("walker", 60, seed=1, cameras=1, elevation=25, turn=0.5)[0][0]
    seen = view.truth @ view.rotations.mT + view.translations[:, None]
    ranges = np.log(np.linalg.norm(seen, axis=2))
    footage = Footage.of(Views.of(view, view.intrinsics), np.arange(view.points))
    return view, footage, ranges - ranges.mean()


def true_ground():
    view, footage, ranges = walk()
    return find_ground(footage.scene(ranges).shapes, np.eye(3)[None], view.point_names)


@pytest.mark.parametrize("named", [True, False])
def test_one_camera_finds_the_vertical_of_a_walk(named):
    view, footage, ranges = walk()
    names = view.point_names if named else None
    ground = find_ground(footage.scene(ranges).shapes, np.eye(3)[None], names)
    assert ground.is_floor and ground.up @ view.rotations[0, :, 2] > np.cos(np.radians(4))


def test_the_floors_gradient_is_that_of_finite_differences():
    _, footage, ranges = walk()
    floor, rng = Floor.under(footage, ranges, true_ground()), np.random.default_rng(0)
    ranges, step = ranges + rng.normal(0, 0.01, ranges.shape), rng.normal(0, 1e-7, ranges.shape)
    floor.linearize(footage.scene(ranges), system := RangeSystem.at(footage.scene(ranges)))
    up, down = (floor.cost(footage.scene(ranges + sign * step)) for sign in (1, -1))
    assert np.vdot(system.gradient.T, step) == pytest.approx((up - down) / 4, rel=1e-5)


def test_the_floor_gives_the_distance_with_no_bones():
    _, footage, ranges = walk()
    poses = Depths(ranges, 1e-4 * footage.size**2 * np.tile(vague_covariance(footage), (60, 1, 1)))
    misses = []
    for floors in ([], [Floor.under(footage, ranges, true_ground())]):
        problem = Refinement.starting(footage, poses, ranges)
        problem.motion = [*problem.motion, *floors]
        problem.descend(30)
        misses.append((problem.ranges - ranges).mean(axis=1).std())
    assert misses[1] < 0.3 * misses[0]


def test_bones_errors_add_up_as_over_all_choices_of_their_signs():
    _, footage, ranges = walk()
    solved, sizes = Solved(footage[:1], ranges[:1]), np.zeros(ranges.shape[1] - 1)
    spans, sizes[::3] = Spans.of(footage, ranges, True), np.linspace(1, 2, len(sizes[::3]))
    squares = []
    for signs in product((1, -1), repeat=len(sizes[::3])):
        errors = np.zeros(len(sizes) + 1)
        for (parent, child), size in zip(
            spans.bones, sizes * np.repeat(signs, 3)[:20], strict=True
        ):
            errors[child] = errors[parent] + size
        squares.append((errors - errors.mean()) ** 2)
    distance = np.exp(ranges[0].mean()) / footage.size
    found = solved._summed(spans, sizes[None] ** 2)[0] * distance**2
    assert np.allclose(found, np.mean(squares, axis=0), rtol=1e-4)


def test_a_limb_whose_sign_the_prior_leaves_open_is_less_sure():
    view, footage, ranges = walk()
    wrist, elbow = (view.point_names.index(f"left_{joint}") for joint in ("wrist", "elbow"))
    reach = np.abs((ranges - footage.facing)[:, wrist] - (ranges - footage.facing)[:, elbow])
    spread = np.tile((reach.max() / 4) ** 2 * np.eye(view.points), (60, 1, 1))
    undecided = ranges.copy()
    undecided[:, wrist] = (ranges - footage.facing)[:, elbow] + footage.facing[:, wrist]
    solved, spans = Solved(footage, ranges), Spans.of(footage, ranges, True)
    sure, unsure = (solved.under_prior(spans, Depths(m, spread)) for m in (ranges, undecided))
    added = (unsure - sure)[reach.argmax()]
    # Even odds of a reversal are a mean squared error of twice the square of the reach.
    assert added.argmax() == wrist and 0.5 < added[wrist] / reach.max() ** 2 < 2


def test_a_detection_on_the_background_is_a_stray_and_a_long_tail_is_not():
    tracks = walk()[0].tracks.copy()
    size = np.ptp(tracks, axis=1).max()
    tracks[10:50, 3] = tracks[10, 3] + [8 * size, 0]
    tracks[:, 7] = tracks[:, 0] + [0, 4 * size]
    found = strays(tracks, np.ones(tracks.shape[:2], bool))
    assert not found[:, 7].any()
    tracks[:, 7] = walk()[0].tracks[:, 7]
    found = strays(tracks, np.ones(tracks.shape[:2], bool))
    assert found[10:50, 3].all() and found.sum() == 40


def test_sudden_half_turns_are_no_circling_camera():
    view, frames = walk()[0], np.arange(60)
    given = Estimate(shapes=view.truth, scales=np.ones(60), translations=np.zeros((60, 3)))
    steps = np.where(frames % 30 < 27, 0.2, 58)
    even, sudden = (
        Support.of(replace(given, rotations=turned(1, angles)), view).sweep
        for angles in (6.0 * frames, np.cumsum(steps))
    )
    assert even == pytest.approx(np.radians(354), rel=0.01) and sudden == 0


def test_a_body_is_turned_back_where_the_tracker_exchanged_its_sides():
    view = walk()[0]
    pairs, tracks = view.symmetry, view.tracks.copy()
    assert not turned_around(tracks, pairs).any()
    tracks[10:35, pairs] = tracks[10:35, pairs[:, ::-1]]
    assert np.flatnonzero(turned_around(tracks, pairs)).tolist() == list(range(10, 35))
    # After a cut, the subject may really face the other way.
    tracks = view.tracks.copy()
    tracks[45:] = tracks[:15] * [-1, 1]
    assert not turned_around(tracks, pairs).any()


def test_depths_are_still_judged_when_a_track_was_set_aside():
    view = walk()[0]
    shapes = np.where(np.arange(view.points)[:, None] == 2, np.nan, view.truth)
    poses = {"scales": np.ones(60), "translations": np.zeros((60, 3)), "rotations": view.rotations}
    assert Support.of(Estimate(shapes=shapes, **poses), view).strain < 0.1
