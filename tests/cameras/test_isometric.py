"""Surfaces that keep their lengths."""

from dataclasses import replace

import numpy as np
import pytest

import nrsfm
from nrsfm import io
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.scene.isometric.link_system import LinkSystem
from nrsfm.scene.isometric.newton import Limit, Strain
from nrsfm.scene.isometric.problem import Isometric
from nrsfm.simulate.scenes import Damage, make_scene


def sheet(frames=10, points=100, **damage):
    camera = {"model": "pinhole", "distance": 3.5, "turn": 40, "start": 20}
    return make_scene("sheet", frames, points, damage=Damage(noise=0.002, **damage), **camera)


def error(result, scene):
    """The `surface` error as a share of the sheet's rms radius."""
    radius = np.sqrt(scene.truth[0].var(axis=0).sum())
    return nrsfm.evaluate(result, scene, ["surface"])["surface"] / radius


@pytest.mark.parametrize(("name", "most"), [("kinect_paper", 3.9), ("hulk", 1.9)])
def test_real_surfaces(public_data, name, most):
    data = io.load_tracks(public_data / f"surfaces/{name}.mat")
    intrinsics = io.load_intrinsics(public_data / f"surfaces/{name}_intrinsics.txt")
    result = nrsfm.reconstruct(data, "isometric", intrinsics=intrinsics)
    assert result.converged
    assert nrsfm.evaluate(result, data, ["surface"])["surface"] <= most


@pytest.mark.parametrize(
    ("options", "most"), [({}, 0.06), ({"hide": 0.3}, 0.07), ({"frames": 3}, 0.06)]
)
def test_a_simulated_sheet(options, most):
    scene = sheet(**options)
    result = nrsfm.reconstruct(scene, "isometric")
    assert error(result, scene) < most
    assert result.stages[0].report["median_strain"] < 0.01


def test_wrong_tracks_are_marked_and_do_little_harm():
    scene, clean = sheet(outliers=0.03), sheet()
    result = nrsfm.reconstruct(scene, "isometric")
    wrong = np.linalg.norm(scene.tracks - clean.tracks, axis=2) > 30
    assert result.outliers[wrong].mean() > 0.8
    assert result.outliers[~wrong].mean() < 0.02
    assert error(result, scene) < 0.06


def test_points_beyond_the_landmarks_are_interpolated():
    scene = sheet(frames=6, points=600, hide=0.1)
    result = nrsfm.reconstruct(scene, "isometric", settings={"problem.landmarks": 120})
    assert error(result, scene) < 0.05


def test_units_origin_and_point_order_do_not_matter():
    scene = sheet(hide=0.1)
    order = np.random.default_rng(0).permutation(scene.points)
    change = np.array([[0.01, 0, 7], [0, 0.01, -3], [0, 0, 1]])
    tracks = 0.01 * scene.tracks[:, order] + [7, -3]
    moved = nrsfm.reconstruct(tracks, "isometric", intrinsics=change @ scene.intrinsics)
    plain = nrsfm.reconstruct(scene, "isometric")
    np.testing.assert_allclose(moved.shapes, plain.shapes[:, order], atol=1e-6)


def test_a_focal_length_stands_in_for_intrinsics():
    scene = sheet()
    settings = {
        "problem.focal": float(scene.intrinsics[0, 0]),
        "problem.principal_point": scene.intrinsics[:2, 2].tolist(),
    }
    result = nrsfm.reconstruct(replace(scene, intrinsics=None), "isometric", settings=settings)
    np.testing.assert_allclose(result.shapes, nrsfm.reconstruct(scene, "isometric").shapes)
    with pytest.raises(InputError, match="--intrinsics"):
        nrsfm.reconstruct(scene.tracks, "isometric")


@pytest.mark.parametrize("phase", ["limit", "strain"])
def test_gradients_match_finite_differences(phase):
    term = Isometric().build(sheet(3, 20, hide=0.1), Estimate(), Monitor())
    rng = np.random.default_rng(0)
    ranges = rng.uniform(5, 6, len(term.node_frames))
    lengths = rng.uniform(1, 2, term.edges.max() + 1)
    if phase == "limit":
        cost = Limit(term.weights, 0.1, rng.uniform(1, 2, len(ranges)))
    else:
        cost = Strain(3 * term.weights, 1.1 * lengths[term.edges])
    by_ranges, by_lengths = rng.standard_normal(len(ranges)), rng.standard_normal(len(lengths))

    def value(size):
        moved = ranges + size * by_ranges
        links = cost.value(term.distances(moved), (lengths + size * by_lengths)[term.edges])
        return links - np.sum(cost.pressure * np.log(moved))

    model = cost.model(term.distances(ranges), lengths[term.edges])
    system = LinkSystem(term, ranges, model, cost.pressure)
    slope = system.range_gradient @ by_ranges + system.length_gradient @ by_lengths
    assert slope == pytest.approx((value(1e-6) - value(-1e-6)) / 2e-6, rel=1e-5)
