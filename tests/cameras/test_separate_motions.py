"""Telling objects that move separately from one that deforms."""

import numpy as np
import pytest
from scipy.io import loadmat

import nrsfm
from nrsfm import io
from nrsfm.planner.separate_motions import separate_motions, separate_motions_warning
from nrsfm.simulate.scenes import Damage, make_scene


def together(*names, **damage):
    """Subjects that each turn and wander in their own way, and each point's subject."""
    damage, time = Damage(noise=0.003, **damage), np.linspace(0, 1, 60)[:, None, None]
    parts = [
        make_scene(name, 60, seed=k, damage=damage).tracks
        + k * np.dstack([300 + 400 * time, 150 * np.sin(5 * k * time)])
        for k, name in enumerate(names)
    ]
    labels = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return nrsfm.Tracks(np.hstack(parts)), labels


def agreement(found, labels):
    return np.mean((found[:, None] == found) == (labels[:, None] == labels))


@pytest.mark.parametrize(
    ("names", "damage"),
    [(["rigid"] * 2, {"hide": 0.2}), (["rigid"] * 3, {}), (["walker"] * 2, {})],
    ids=str,
)
def test_points_are_shared_out_among_their_objects(names, damage):
    data, labels = together(*names, **damage)
    assert agreement(separate_motions(data), labels) == 1


def test_the_warning_lists_each_object():
    line = separate_motions_warning(together("rigid", "walker")[0])
    assert "depth" in line and "points 0-99; points 100-120 (counted from 0)" in line


@pytest.mark.parametrize("name", ["walker", "animal", "sheet", "paper", "faces", "balloon"])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_one_deforming_subject_is_one_object(name, noise):
    assert separate_motions(make_scene(name, 60, seed=5, damage=Damage(noise=noise))) is None


def test_real_cars_and_linked_boxes(public_data):
    cars, boxes = public_data / "formats/cars1_truth.mat", public_data / "nonrigid_real/boxdata.mat"
    second_box = np.isin(np.arange(462) + 1, loadmat(boxes)["ind2"])
    for path, labels in ((cars, loadmat(cars)["s"].ravel()), (boxes, second_box)):
        assert agreement(separate_motions(io.load_tracks(path)), labels) > 0.98
