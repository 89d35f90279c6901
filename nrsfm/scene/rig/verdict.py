"""Whether a rig can be trusted: which cameras contradict the others, and what is left open."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.geometry.projection import dehomogenize, homogeneous
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.adjustment import triangulated
from nrsfm.scene.rig.consensus import Rays
from nrsfm.scene.rig.epipolar import LEAST_SHARED, robust_fundamental
from nrsfm.scene.rig.sample import Sample

# Gaps between two cameras' rays, in the subject's radii. Trackers' errors give up to the first, and
# unrelated tracks more than the second.
USUAL_GAP, UNRELATED_GAP = 0.09, 0.2
# A calibration is wrong if it leaves this many times the gap that the best cameras would, and
# more than this much; by the last more if the subject stands still.
WRONG_RATIO, HARMLESS_GAP, STILL_GAP = 3.0, 0.03, 0.3
# In degrees: rays that meet at less than this give no depth.
LEAST_ANGLE = 6.0
# A subject whose points count for fewer independent views than this each has barely moved.
LEAST_VIEWS = 4.0
# A camera moves if a shift of its whole image is this share of its errors, and this many radii.
SHIFT_SHARE, LEAST_SHIFT = 0.7, 0.03


class Agreement:
    """How well each pair of cameras agrees, as (C, C) tables that are NaN where they share little.

    Attributes:
        gaps: the median gap between their rays, in the subject's radii.
        angles: the median one at which their rays meet, in degrees.
    """

    def __init__(self, sample: Sample, cameras: Sequence[Camera]) -> None:
        self._sample, self._cameras = sample, cameras
        self._rays = rays = Rays.of(cameras, sample.xy, sample.weights)
        self.gaps, self.angles = np.full((2, len(cameras), len(cameras)), np.nan)
        for a, b, both in self._pairs():
            cosines = np.abs((rays.directions[a, both] * rays.directions[b, both]).sum(axis=1))
            gap = np.median(rays.gaps(a, b)) / sample.radii[[a, b]].mean()
            self.gaps[[a, b], [b, a]] = gap
            self.angles[[a, b], [b, a]] = np.degrees(np.arccos(min(np.median(cosines), 1.0)))

    @cached_property
    def excess(self) -> Array:
        """(C, C) above 1 where a pair's gap is more than right cameras on one scene would leave.

        That is judged by the gap under the fundamental matrix that fits best.
        """
        sample, rays, allowed = self._sample, self._rays, np.ones(self.gaps.shape)
        for a, b, both in self._pairs():
            some = both[spread_indices(len(both), 600)]
            flat = np.stack(
                [
                    dehomogenize(self._cameras[c].turned(rays.directions[c, some])) * rays.focals[c]
                    for c in (a, b)
                ]
            )
            flat -= flat.mean(axis=1, keepdims=True)
            points = homogeneous(flat / sample.radii[[a, b]].mean())
            distances = robust_fundamental(points[:1], points[1:], np.ones((1, len(some))))[1]
            # A matrix that is fitted to few places takes up the tracker's errors too.
            views = max(sample.shares.ravel()[both].sum() / sample.shares.shape[1], 1)
            least, harmless = np.sqrt(2) * np.median(distances), HARMLESS_GAP + STILL_GAP / views
            allowed[[a, b], [b, a]] = np.clip(WRONG_RATIO * least, harmless, UNRELATED_GAP)
        return self.gaps / allowed

    def _pairs(self) -> Iterator[tuple[int, int, Array]]:
        """Each two cameras that share enough points, and those points."""
        for a, b in combinations(range(len(self.gaps)), 2):
            both = np.flatnonzero((self._rays.weights[[a, b]] > 0).all(axis=0))
            if len(both) >= LEAST_SHARED:
                yield a, b, both

    def contradicted(self) -> list[int]:
        """The cameras to leave out, the worst first, until the rest agree or only two remain."""
        kept, left = list(range(len(self.gaps))), []
        while len(kept) > 2:
            excess = np.nan_to_num(self.excess[np.ix_(kept, kept)])
            clashes, partners = (excess > 1).sum(axis=1), np.maximum((excess > 0).sum(axis=1), 1)
            # Of two that clash, the one at fault fits the others less well too.
            blame = (
                clashes / partners
                + 0.01 * np.log(np.where(excess > 0, excess, 1)).sum(axis=1) / partners
            )
            if 2 * clashes[worst := int(blame.argmax())] < partners[worst]:
                break
            left.append(kept.pop(worst))
        return left

    def misfit(self) -> int | None:
        """A camera that fits the others far worse than they fit each other, whatever its pose."""
        for camera in np.argsort(-np.nan_to_num(self.gaps).sum(axis=1)).tolist():
            own, rest = self.gaps[camera], np.delete(np.delete(self.gaps, camera, 0), camera, 1)
            own, rest = own[np.isfinite(own)], rest[np.isfinite(rest)]
            if len(own) and len(rest):
                usual = np.median(rest)
                if np.median(own) > np.clip(
                    WRONG_RATIO * usual, HARMLESS_GAP, max(USUAL_GAP, 2 * usual)
                ):
                    return camera
        return None


def moving_cameras(sample: Sample, cameras: Sequence[Camera]) -> list[int]:
    """The cameras whose errors are mostly a shift of the whole image, which changes with time.

    One camera's shift shows in all the others, but less, unless there are just two.
    """
    seen, poses = sample.seen, len(sample.subjects)
    errors = (
        reprojection_errors(triangulated(sample, cameras), seen) / sample.radii[seen.camera, None]
    )
    shifts = np.zeros(len(cameras))
    for camera, part in enumerate(seen.by_camera):
        table = np.full((poses, sample.shares.shape[1], 2), np.nan)
        table[seen.frame[part], seen.track[part]] = errors[part]
        table = table[np.isfinite(table[..., 0]).sum(axis=1) >= 5]
        if len(table) < 10:
            continue
        common = np.nanmedian(table, axis=1, keepdims=True)
        shift = np.quantile(((common - np.median(common, axis=0)) ** 2).sum(axis=2), 0.8)
        rest = np.quantile(np.nanmedian(((table - common) ** 2).sum(axis=2), axis=1), 0.8)
        shifts[camera] = shift * (shift > max(SHIFT_SHARE * (shift + rest), LEAST_SHIFT**2))
    return np.flatnonzero(shifts > shifts.max() * (0.0 if len(cameras) == 2 else 0.8)).tolist()
