"""Whether a rig can be trusted: which cameras contradict the others, and what is left open."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.projection import homogeneous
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
WRONG_RATIO, HARMLESS_GAP, STILL_GAP = 3.0, 0.03, 0.2
# In degrees: rays that meet at less than this give no depth.
LEAST_ANGLE = 6.0
# A subject whose points count for fewer independent views than this each has barely moved.
LEAST_VIEWS = 4.0
# A camera moves if a shift of its whole image is this share of its errors, and this many radii.
SHIFT_SHARE, LEAST_SHIFT = 0.7, 0.03


@dataclass(frozen=True, eq=False)
class Agreement:
    """How well each pair of cameras agrees, as (C, C) tables that are NaN where they share little.

    Attributes:
        gaps: the median gap between their rays, in the subject's radii.
        least: the same under the fundamental matrix that fits best.
        angles: the median one at which their rays meet, in degrees.
        harmless: a gap that says nothing against a calibration.
    """

    gaps: Array
    least: Array
    angles: Array
    harmless: Array

    @classmethod
    def of(cls, sample: Sample, cameras: Sequence[Camera]) -> "Agreement":
        rays = Rays.of(cameras, sample.xy, sample.weights)
        gaps, least, angles, harmless = np.full((4, len(cameras), len(cameras)), np.nan)
        for a, b in combinations(range(len(cameras)), 2):
            both = (rays.weights[[a, b]] > 0).all(axis=0)
            if both.sum() < LEAST_SHARED:
                continue
            flat = np.stack(
                [
                    cameras[c].lens.rays(sample.xy[c].reshape(-1, 2)[both])[:, :2] * rays.focals[c]
                    for c in (a, b)
                ]
            )
            radius = sample.radii[[a, b]].mean()
            points = homogeneous((flat - flat.mean(axis=1, keepdims=True)) / radius)
            distances = robust_fundamental(points[:1], points[1:], np.ones((1, both.sum())))[1]
            cosines = np.abs((rays.directions[a, both] * rays.directions[b, both]).sum(axis=1))
            gaps[a, b] = gaps[b, a] = np.median(rays.gaps(a, b)) / radius
            least[a, b] = least[b, a] = np.sqrt(2) * np.median(distances)
            angles[a, b] = angles[b, a] = np.degrees(np.arccos(min(np.median(cosines), 1.0)))
            # A matrix that is fitted to few places takes up the tracker's errors too.
            views = max(sample.shares.ravel()[both].sum() / sample.shares.shape[1], 1)
            harmless[a, b] = harmless[b, a] = HARMLESS_GAP + STILL_GAP / views
        return cls(gaps, least, angles, harmless)

    @property
    def excess(self) -> Array:
        """(C, C) above 1 where a pair's gap is more than right cameras on one scene would leave."""
        return self.gaps / np.clip(WRONG_RATIO * self.least, self.harmless, UNRELATED_GAP)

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

    def stranger(self) -> int | None:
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
