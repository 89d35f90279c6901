"""Small scenes for the tests of rigid scenes and surfaces."""

from dataclasses import replace

import numpy as np

from nrsfm.simulate.degrade import hide as hidden
from nrsfm.simulate.filming import Camera, film


def rigid_scene(frames=10, points=40, noise=0.5, hide=0.2, flat=False, seed=0, **camera):
    """A random cloud under a pinhole unless `model` says otherwise, with `noise` in pixels."""
    rng = np.random.default_rng(seed)
    shape = rng.uniform(-1, 1, (points, 3)) * [1, not flat, 1]
    camera = Camera(**{"model": "pinhole", "turn": 60, "start": 70, **camera})
    scene = film(np.tile(shape, (frames, 1, 1)), camera, seed)
    tracks = scene.tracks + noise * rng.standard_normal(scene.tracks.shape)
    return hidden(replace(scene, tracks=tracks), hide, seed)


def rms(result):
    return float(np.sqrt(np.nanmean((result.reprojection - result.tracks) ** 2)))
