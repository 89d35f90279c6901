"""Putting cameras that were found anew back into the world of their calibration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrsfm.core.summary import Monitor
from nrsfm.geometry.rotations import nearest_rotation
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.footage import Footage


def in_world_of(given: Footage, found: Footage, monitor: Monitor) -> Footage:
    """The refined cameras in the calibration's world, as held by those that have moved least."""
    old = [given.cameras[given.recordings.index(each)] for each in found.recordings]
    turns = np.stack(
        [a.rotations[0].T @ b.rotations[0] for a, b in zip(old, found.cameras, strict=True)]
    )
    apart = np.linalg.norm(turns[:, None] - turns, axis=(2, 3))
    anchor = int(apart.sum(axis=1).argmin())
    steady = apart[anchor] <= np.sort(apart[anchor])[(len(old) - 1) // 2] * 1.5
    turn = nearest_rotation(turns[steady].sum(axis=0))
    ours, theirs = (
        np.concatenate([camera.centres for camera in rig]) for rig in (found.cameras, old)
    )
    pairs = np.triu_indices(len(old), 1)
    spans = [
        np.linalg.norm(centres[pairs[0]] - centres[pairs[1]], axis=1) for centres in (theirs, ours)
    ]
    ours = np.median(spans[0] / spans[1]) * ours @ turn.T
    ours += np.median((theirs - ours)[steady], axis=0)
    cameras: Sequence[Camera] = [
        replace(
            camera,
            rotations=(rotations := camera.rotations @ turn.T),
            translations=-rotations @ centre,
        )
        for camera, centre in zip(found.cameras, ours, strict=True)
    ]
    angles = np.degrees(
        2 * np.arcsin(np.minimum(np.linalg.norm(turns - turn, axis=(1, 2)) / np.sqrt(8), 1))
    )
    monitor.note(
        "refined the calibration, which turned "
        + ", ".join(
            f"{name} by {angle:.1f}°" for name, angle in zip(found.names, angles, strict=True)
        )
    )
    return found.with_cameras(cameras)
