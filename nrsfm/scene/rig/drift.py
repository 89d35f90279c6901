"""Whether a camera stood still and kept in step, by how much better a rig fits if it did not.

A camera that slowly follows its subject leaves small errors, since a fixed rig takes up most of the
turn by bending the subject's path. Two takes of one movement leave small errors too, which lie
along the movement, since no two takes keep the same pace.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.optim.robust import reweights
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.adjustment import Adjustment, triangulated
from nrsfm.scene.rig.calibration import measured_adjustment
from nrsfm.scene.rig.consensus import focal_lengths
from nrsfm.scene.rig.parameters import Freedom
from nrsfm.scene.rig.sample import Sample

# With fewer poses, or fewer points in each, any drift would fit a tracker's own errors.
LEAST_POSES, LEAST_POINTS = 20, 8
# The shares of the cost that a pan and a tilt must explain. Lower ones would flag real trackers'
# bias. Cameras follow mostly by panning, so a tilt needs more evidence.
PAN_SHARE, TILT_SHARE = 0.15, 0.3
# In the subject's radii, as rms values: a turn, and an error along the movement, that do no harm.
LEAST_TURN, LEAST_LAG = 0.1, 0.004
# The share of the errors that a delay must explain, and over how many poses it is held.
DELAY_SHARE, WINDOW = 0.13, 7


def turning_camera(
    sample: Sample, cameras: Sequence[Camera], freedom: Freedom, suspects: Sequence[int]
) -> int | None:
    """The suspect whose turning, with time and with the subject's place, explains clearly most."""
    if _too_small(sample):
        return None
    sample = sample.thinned(2 * LEAST_POSES)
    fixed = measured_adjustment(sample, cameras, freedom)
    best = fixed.run(cameras, 4, 1e-3)
    cameras, seen = best.state.scene.cameras, sample.seen
    placed = sample.weights.max(axis=0)[..., None] > 0
    centres = (best.state.scene.shapes * placed).sum(axis=1) / placed.sum(axis=1)
    times = (sample.moments - sample.moments.mean()) / (np.ptp(sample.moments) + 1)
    curves = np.linalg.qr(np.column_stack([np.vander(times, 3, increasing=True), centres]))[0]
    curves = curves[:, 1:] * np.sqrt(len(curves))
    shares = {}
    for camera in suspects:
        part, lens = seen.camera == camera, cameras[camera].lens
        rays = np.nan_to_num(lens.rays(seen.xy[part]), nan=1.0)
        flows = lens.project(rays)[1].points @ np.cross(np.eye(3)[:2], rays[:, None]).mT
        drifts = np.zeros((len(seen), 2, 2, curves.shape[1]))
        drifts[part] = flows[..., None] * curves[seen.frame[part], None, None]
        found = Adjustment(
            sample, freedom, fixed.bones, fixed.noise[:, 0], drifts.reshape(len(seen), 2, -1)
        ).run(cameras, 8, 5e-3)
        radii = focal_lengths(cameras)[camera] / sample.radii[camera]
        tilt, pan = radii * np.linalg.norm(found.state.drifts.reshape(2, -1), axis=1)
        share = 1 - found.cost / best.cost
        if max(pan, tilt) > LEAST_TURN and share > (PAN_SHARE if pan > tilt else TILT_SHARE):
            shares[camera] = share
    return max(shares, key=shares.__getitem__, default=None)


def lagging_camera(
    sample: Sample, cameras: Sequence[Camera], suspects: Sequence[int]
) -> int | None:
    """The suspect whose being early or late, by a changing time, explains clearly most."""
    if _too_small(sample):
        return None
    seen, poses, instant = sample.seen, len(sample.moments), 0.2

    def errors_of(moved: Sample) -> Array:
        errors = reprojection_errors(triangulated(moved, cameras), moved.seen)
        return errors / sample.radii[seen.camera, None]

    errors = errors_of(sample)
    squares = (errors**2).sum(axis=1)
    weights = seen.weight * reweights("cauchy", squares, 3 * np.sqrt(np.median(squares)) + 1e-12)

    def summed(values: Array) -> Array:
        sums = np.bincount(seen.frame, weights * values, poses)
        return np.convolve(sums, np.ones(WINDOW), "same") + 1e-300

    # Errors that last leave one chance in the number of points that a delay fits them.
    least = max(DELAY_SHARE, 2 / _points_per_pose(sample))
    shares = {}
    for camera in suspects:
        xy = sample.xy.copy()
        xy[camera] += instant * sample.speeds[camera]
        slopes = errors_of(replace(sample, xy=xy)) - errors
        along = (summed((errors * slopes).sum(axis=1)) ** 2 / summed((slopes**2).sum(axis=1))).sum()
        if along > max(least * summed(squares).sum(), LEAST_LAG**2 * WINDOW * weights.sum()):
            shares[camera] = along
    return max(shares, key=shares.__getitem__, default=None)


def _points_per_pose(sample: Sample) -> float:
    return np.count_nonzero(sample.shares) / len(sample.moments)


def _too_small(sample: Sample) -> bool:
    return len(sample.moments) < LEAST_POSES or _points_per_pose(sample) < LEAST_POINTS
