"""Tracks that determine less than everything: named in a warning or an error, never a crash."""

from dataclasses import replace

import numpy as np
import pytest
from support.cameras import rigid_scene

import nrsfm
from nrsfm.core.errors import InputError

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize(
        "preset", ["affine", "pose", "generalized-trace", "isometric", "wnn", "envelope"]
    ),
]


def test_empty_columns_and_points_seen_once_are_named(preset):
    scene = rigid_scene(frames=8, points=25, hide=0)
    scene.tracks[:, 7] = scene.tracks[1:, 13] = np.nan
    result = nrsfm.reconstruct(scene, preset)
    warnings = " ".join(result.warnings)
    assert "point 7 " in warnings and "point 13 " in warnings
    assert np.isfinite(np.delete(result.reprojection, 7, axis=1)).all()


def test_frames_that_share_no_points_are_named(preset):
    scene = rigid_scene(frames=8, points=30, hide=0)
    scene.tracks[:6, 22:] = scene.tracks[6:, :22] = np.nan
    result = nrsfm.reconstruct(scene, preset)
    assert "frames 6, 7 " in " ".join(result.warnings)
    assert np.isfinite(result.reprojection[:6, :22]).all()


def test_singular_intrinsics_are_refused(preset):
    with pytest.raises(InputError, match=r"singular|focal"):
        nrsfm.reconstruct(rigid_scene(), preset, intrinsics=np.diag([500.0, 0.0, 1.0]))


@pytest.mark.parametrize("kind", ["least", "still", "line", "twins"])
def test_degenerate_tracks_give_finite_shapes(preset, kind):
    scene = rigid_scene(frames=3, points=4 if kind == "least" else 12, noise=0, hide=0)
    tracks = scene.tracks
    if kind == "still":
        tracks[:] = tracks[0]
    elif kind == "line":
        tracks[..., 1] = 2 * tracks[..., 0]
    elif kind == "twins":
        tracks[:, 6:] = tracks[:, :6]
    result = nrsfm.reconstruct(replace(scene, tracks=tracks), preset)
    assert np.isfinite(result.shapes).all()
