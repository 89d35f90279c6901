"""Layouts and gap markers are worked out from the data, or asked for; never silently misread."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.files import interleaved, pixels, shapes

from nrsfm import InputError, io
from nrsfm.io.request import LAYOUTS


def stored_as(points, layout):
    axes = LAYOUTS[layout]
    array = points.transpose(["FPC".index(letter) for letter in axes.replace("|", "")])
    return array.reshape(np.prod(array.shape[: axes.index("|")]), -1) if "|" in axes else array


@pytest.fixture
def load(saved):
    return lambda layout=None, **variables: io.load_tracks(saved(variables), layout=layout)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("marker", [np.nan, -1, 0])
def test_any_layout_with_any_gap_marker(load, layout, marker):
    tracks = load(A=np.nan_to_num(stored_as(pixels(48, 12), layout), nan=marker))
    assert_array_equal(tracks.tracks, pixels(48, 12))
    assert f"({layout})" in tracks.notes[0]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_complete_2d_3d_and_homogeneous_points(load, layout):
    points = shapes(48, 12) + np.array([0, 600, 1200])
    assert_array_equal(load(A=stored_as(points, layout)).truth, points)
    assert_array_equal(load(A=stored_as(points[..., :2], layout)).tracks, points[..., :2])
    points[..., 2] = 1
    tracks = load(A=stored_as(points, layout))
    assert_array_equal(tracks.tracks, points[..., :2])
    assert tracks.truth is None


@pytest.mark.parametrize("layout", ["interleaved", "stacked", "fpc"])
def test_frames_in_no_order(load, layout):
    shuffled = shapes(48, 12)[np.random.default_rng(0).permutation(48), :, :2]
    assert_array_equal(load(W=stored_as(shuffled, layout)).tracks, shuffled)


def test_chance_does_not_overrule_a_conventional_name(load):
    rng = np.random.default_rng(0)
    for frames in [*range(3, 15)] * 5:
        views = rng.normal(size=(24, 3)) @ rng.normal(size=(frames, 3, 2))
        assert_array_equal(load(W=interleaved(views)).tracks, views)


def test_a_grid_of_points_is_not_taken_for_time(load):
    grid = np.mgrid[:30, :30].reshape(2, -1).T - 15.0
    views = grid @ np.random.default_rng(0).normal(size=(8, 2, 2))
    assert_array_equal(load(tracks=views).tracks, views)
    assert_array_equal(load(W=interleaved(views)).tracks, views)


def test_numbers_that_say_nothing_ask_for_the_layout(load):
    noise = np.random.default_rng(0).normal(size=(40, 30))
    with pytest.raises(InputError, match=r"--layout interleaved for 20 frames.*--layout stacked"):
        load(A=noise)
    assert_array_equal(load("stacked", A=noise).tracks[0, :, 1], noise[20])
    assert_array_equal(load(W=noise).tracks[0, :, 1], noise[1])


def test_layout_words(load):
    assert_array_equal(load("FPC, yx", A=pixels()[..., ::-1]).tracks, pixels())
    assert load("gap=nan", A=np.nan_to_num(pixels())).visible.all()
    for words, message in (("staked", "did you mean 'stacked'"), ("2d,3d", "contradict")):
        with pytest.raises(InputError, match=message):
            load(words, A=pixels())
    with pytest.raises(InputError, match="20×7×2, which cannot fit"):
        load("interleaved", A=pixels())


def test_points_that_really_are_at_zero_stay(load):
    rooted = shapes()[..., :2] - shapes()[:, :1, :2]
    assert load(A=rooted).visible.all()
    from_a_corner = shapes()[..., :2] - shapes()[0, 0, :2]
    assert load(A=from_a_corner).visible.all()


@pytest.mark.parametrize("filler", [np.nan, 0, 1e6])
@pytest.mark.parametrize("inverted", [False, True])
def test_the_data_shows_a_masks_polarity(load, filler, inverted):
    matrix = interleaved(pixels())
    tracks = load(M=np.nan_to_num(matrix, nan=filler), mask=np.isnan(matrix) == inverted)
    assert_array_equal(tracks.tracks, pixels())
    assert f"where mask is {int(inverted)}" in tracks.notes[0]


def test_a_mask_that_could_mean_either_asks(load):
    variables = {"tracks": shapes()[..., :2], "mask": np.isnan(pixels()[..., 0])}
    with pytest.raises(InputError, match="mask=hidden"):
        load(**variables)
    assert_array_equal(load("mask=hidden", **variables).tracks, pixels())


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(load, unit):
    points = unit * shapes(48, 12)[..., :2]
    assert_array_equal(load(A=stored_as(points, "stacked-transposed")).tracks, points)


@pytest.mark.parametrize("shape", [(5,), (7, 11), (4, 5, 6), (5, 9, 8, 7), (0, 4)])
def test_a_shape_that_cannot_be_tracks(load, shape):
    with pytest.raises(InputError, match="2F×P"):
        load(W=np.random.default_rng(0).normal(size=shape))
