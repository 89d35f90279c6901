"""Gaps, noise, outliers and cuts in 2D, against the undamaged tracks."""

from dataclasses import replace

import numpy as np
import pytest

from nrsfm.geometry.views import Views
from nrsfm.lowrank.fill import fill_gaps
from nrsfm.scene.deforming import cleaning
from nrsfm.scene.timeline import continuing, in_time_order
from nrsfm.simulate.scenes import Damage, make_scene


def damaged(name="walker", points=None, **damage):
    """Views, and the true points in the same units."""
    size = {"frames": 200 if points is None else 40, "points": points, "model": "orthographic"}
    views = Views.of(make_scene(name, damage=Damage(**damage), **size))
    return views, (make_scene(name, **size).tracks - views.offsets[:, None]) / views.unit


def cleaned(views):
    continuity = continuing(views.points, views.weights > 0)
    return cleaning.clean_tracks(views.points, views.weights, continuity, robust=True)


@pytest.mark.parametrize(("name", "points"), [("walker", None), ("sheet", 400)])
def test_gaps_are_filled(name, points):
    views, true = damaged(name, points, hide=0.2)
    assert np.std((fill_gaps(views.points, views.weights) - true)[views.weights == 0]) < 0.04


def test_clean_tracks_are_left_alone():
    views, _ = damaged()
    np.testing.assert_array_equal(cleaned(views).points, views.points)


@pytest.mark.parametrize("learning_frames", [1200, 90])
def test_noise_is_measured_and_outliers_are_found(learning_frames, monkeypatch):
    monkeypatch.setattr(cleaning, "LEARNING_FRAMES", learning_frames)
    monkeypatch.setattr(cleaning, "CHUNK", 120)
    monkeypatch.setattr(cleaning, "RUN", 50)
    views, true = damaged(noise=0.005, outliers=0.03, hide=0.1)
    result = cleaned(views)
    wrong = (np.linalg.norm(views.points - true, axis=2) > 0.2) & (views.weights > 0)
    assert (result.outliers != wrong).sum() <= 0.05 * wrong.sum()
    assert 0.003 < result.noise < 0.01
    assert np.std(result.points - true) < 0.01


def test_one_outlier_in_clean_tracks_is_found():
    views, _ = damaged()
    views.points[50, 3] += 0.4
    assert np.argwhere(cleaned(views).outliers).tolist() == [[50, 3]]


def test_order_and_cuts_are_recognized():
    views, _ = damaged(noise=0.005, hide=0.1)
    visible = views.weights > 0
    shuffled = np.random.default_rng(0).permutation(200)
    assert in_time_order(views.points, visible)
    assert not in_time_order(views.points[shuffled], visible[shuffled])
    cut = np.r_[120:200, 0:120]
    assert np.flatnonzero(continuing(views.points[cut], visible[cut]) == 0).tolist() == [79]


def test_a_jump_in_the_frame_numbers_is_a_cut_and_a_stride_is_none():
    scene = make_scene("walker", frames=60)
    numbers = 3 * np.arange(60) + 100 * (np.arange(60) >= 40)
    views = Views.of(replace(scene, frame_indices=numbers))
    assert np.flatnonzero(continuing(views.points, scene.visible, views.takes) == 0) == [39]
