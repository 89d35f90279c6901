"""Two files are paired by name and by frame number."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.planted import planted

import nrsfm
from nrsfm import InputError, Tracks
from nrsfm.core.selection import select_points
from nrsfm.metrics.pairing import pair_truth
from nrsfm.simulate.scenes import make_scene

SCENE = replace(make_scene("walker", 20), frame_indices=np.arange(100, 120))


def part(frames, points=range(21)):
    return select_points(SCENE.select_frames(np.array(frames)), np.array(points))


@given(st.permutations(range(20)), st.permutations(range(21)), st.integers(0, 8))
def test_any_order_and_any_overlap(frames, points, cut):
    ours, theirs = part(range(cut, 20), range(cut, 21)), part(frames[cut:], points[cut:])
    pairing = pair_truth(ours, theirs)
    shared = np.isin(range(cut, 20), frames[cut:])[:, None] & np.isin(range(cut, 21), points[cut:])
    assert (~np.isnan(pairing.truth.truth[..., 0]) == shared).all() and not pairing.warnings
    assert (pairing.truth.truth[shared] == ours.truth[shared]).all()


def test_what_is_left_out_is_named():
    notes = "\n".join(
        pair_truth(part(range(5, 20), range(20)), part(range(15), range(1, 21))).notes
    )
    for words in (
        "truth lacks: pelvis",
        "result lacks: right_toe",
        "lacks: 115-119",
        "lacks: 100-104",
    ):
        assert words in notes


def test_names_may_be_spelled_otherwise():
    theirs = part(range(20), range(20, -1, -1))
    theirs.point_names = tuple(name.title().replace("_", "") for name in theirs.point_names)
    assert (pair_truth(SCENE, theirs).truth.truth == SCENE.truth).all()


def test_individuals_are_paired_by_their_names():
    names, points = ("a", "b", "c") * 2, np.random.default_rng(0).normal(size=(2, 6, 3))
    ours = Tracks(points[..., :2], truth=points, point_names=names, individuals=[*"xxxyyy"])
    theirs = select_points(ours, np.array([3, 4, 5, 0, 1, 2]))
    assert (pair_truth(ours, theirs).truth.truth == points).all()
    assert pair_truth(ours, replace(theirs, individuals=[*"uuuvvv"])).warnings


@pytest.mark.parametrize(
    ("change", "warned"),
    [
        ({"point_names": None, "frame_indices": None}, False),
        ({"point_names": [f"marker {i}" for i in range(21)]}, True),
        ({"frame_indices": np.arange(20)}, True),
    ],
)
def test_the_order_pairs_what_names_and_numbers_cannot(change, warned):
    pairing = pair_truth(SCENE, replace(SCENE, **change))
    assert (pairing.truth.truth == SCENE.truth).all() and bool(pairing.warnings) == warned


def test_numbers_for_names_may_count_from_one():
    ours, theirs = (replace(SCENE, point_names=range(first, first + 21)) for first in (0, 1))
    assert (pair_truth(ours, theirs).truth.truth == SCENE.truth).all()


def test_other_frames_are_refused():
    with pytest.raises(InputError, match="numbered 100-104"):
        pair_truth(part(range(5)), SCENE.truth)


def test_the_command_pairs_two_files(cli):
    for name, data in (("a", part(range(5, 20))), ("b", part(range(15), range(20, -1, -1)))):
        nrsfm.save(replace(data, tracks=data.truth[..., :2]), f"{name}.csv")
    outcome = cli("evaluate", "a.csv", "--truth", "b.csv", "--json")
    assert outcome.json["relative"] < 1e-9 and "115-119" in outcome.err


def test_a_strided_result_of_a_late_clip():
    clip = SCENE.select_frames(slice(1, None, 3))
    result = planted(clip, frame_indices=clip.frame_indices)
    assert max(nrsfm.evaluate(result, SCENE).values()) < 1e-6
