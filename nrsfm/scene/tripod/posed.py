"""Depths from a pose prior, joined with an earlier stage's as far as the tracks support those."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.pose_prior import PosePrior
from nrsfm.geometry.projection import calibrated, homogeneous
from nrsfm.scene.priors.encoding import centred
from nrsfm.scene.priors.lifting import Sighting, subject_up
from nrsfm.scene.priors.matching import LEAST_MATCHES, places_in
from nrsfm.scene.priors.people import human_prior, on_all_fours
from nrsfm.scene.tripod.depths import Depths, centred_variances
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.motion import moving_mean
from nrsfm.scene.tripod.settings import usual_intrinsics
from nrsfm.scene.tripod.support import Earlier, Support

# Earlier depths keep this share of their error beside a prior, which undoes their reversals. If
# that leaves more than the second share of a flat subject's error, they add nothing.
BESIDE, USEFUL = 0.6, 0.4
# Depths that do not stand by themselves are taken to have at least this share of that error.
UNPROVEN = 0.5
# A misfit from which the subject is not of the prior's kind.
UNLIKE = 0.2
# The same for people, who are near 0.08 where a dog is near 0.16; and for one on all fours.
INHUMAN, QUADRUPED = 0.15, 0.11
TRIAL_FRAMES = 100


@dataclass(frozen=True)
class Trial:
    """A prior on a sample of the raw tracks.

    Attributes:
        misfit: as in `Sighting.misfit`; 1 if too few of its points are seen.
        fits: whether that is little enough.
        opposed: whether it fits, and takes an estimate for its own mirror image.
    """

    misfit: float
    fits: bool = False
    opposed: bool = False

    @classmethod
    def of(cls, prior: PosePrior, data: Tracks, estimate: Estimate) -> "Trial":
        places = places_in(prior, data.point_names, data.points)
        counts = data.visible[:, places >= 0].sum(axis=1)
        frames = np.flatnonzero(counts >= max(np.median(counts), LEAST_MATCHES))
        if not len(frames):
            return cls(1.0)
        frames = frames[spread_indices(len(frames), TRIAL_FRAMES)]
        placed = True if estimate.shapes is None else np.isfinite(estimate.shapes).any(axis=(0, 2))
        points = np.flatnonzero((places >= 0) & data.visible[frames].any(axis=0) & placed)
        visible, pixels = (values[np.ix_(frames, points)] for values in (data.visible, data.tracks))
        intrinsics = usual_intrinsics(data) if data.intrinsics is None else data.intrinsics
        rays = homogeneous(calibrated(np.nan_to_num(pixels), intrinsics))
        rays /= np.linalg.norm(rays, axis=2, keepdims=True)
        sighting = Sighting.of(prior, places[points], rays, visible)
        ranges = sighting.depths(subject_up(prior, places[points], rays, visible))[0]
        lifted = rays * np.exp(ranges)[..., None]
        misfit, most = sighting.misfit(lifted), UNLIKE
        if data.point_names and prior is human_prior():
            names = [data.point_names[point] for point in points]
            most = QUADRUPED if on_all_fours(lifted, visible, names) else INHUMAN
        fits = misfit <= most
        if not fits or (earlier := Earlier.of(estimate, frames, points)) is None:
            return cls(misfit, fits)
        agreement = np.vdot(centred(earlier.depths, visible) * visible, ranges)
        return cls(misfit, fits, bool(agreement < 0))


@dataclass(frozen=True, eq=False)
class Posed:
    """Attributes:
    places: (P,) each point's place in the prior, or −1.
    up: (3,) the subject's, in the camera's frame.
    vague: (P, P) the `vague_covariance`.
    earlier: (F, P) depths in radii, of either sign.
    earlier_error: of those, as a share of a flat subject's.
    """

    footage: Footage
    prior: PosePrior
    places: Array
    up: Array
    vague: Array
    earlier: Array | None = None
    earlier_error: float = np.inf

    @classmethod
    def of(cls, footage: Footage, prior: PosePrior, places: Array, vague: Array) -> "Posed":
        known = places >= 0
        up = subject_up(prior, places[known], footage.rays[:, known], footage.visible[:, known])
        return cls(footage, prior, places, up, vague)

    def with_earlier(self, depths: Array, support: Support) -> "Posed":
        unproven = max(support.error, UNPROVEN) / (support.most_share + 1e-9)
        error = BESIDE * (support.error if support.stands else unproven)
        return replace(self, earlier=depths, earlier_error=error) if error < USEFUL else self

    def depths(self, frames: Array | slice) -> Depths:
        footage, known = self.footage[frames], self.places >= 0
        rays, visible = footage.rays[:, known], footage.visible[:, known]
        own = Depths(*Sighting.of(self.prior, self.places[known], rays, visible).depths(self.up))
        own = own.extended(footage, self.vague, known)
        if self.earlier is None:
            return own
        # The earlier stage may have the mirror image, in all of the clip or in a part.
        depths, means = self.earlier[frames], footage.centred(own.means) - footage.facing
        weights = (footage.visible + 1e-6) / (footage.visible + 1e-6).sum(axis=1, keepdims=True)
        weights /= footage.sizes[:, None] ** 2

        def around(values: Array) -> Array:
            return moving_mean((weights * values).sum(axis=1), footage.continuity is not None)

        earlier = footage.relief(np.copysign(1, around(depths * means))[:, None] * depths)
        beyond = around(
            (earlier - means) ** 2 - centred_variances(own.covariances, footage.visible)
        )
        squares = (
            np.maximum(beyond / np.diag(self.vague).mean(), 0)
            * min(self.earlier_error / 0.5, 1) ** 2
        )
        squares += self.earlier_error**2
        spread = (squares * footage.sizes**2)[:, None, None] * self.vague
        return own.joined(Depths(footage.facing + earlier, spread))
