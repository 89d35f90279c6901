"""One camera's tracks as rays, on which only each point's distance is left to find."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Counter
from nrsfm.geometry.projection import homogeneous
from nrsfm.geometry.views import Views
from nrsfm.scene.deforming.cleaning import clean_tracks
from nrsfm.scene.model import Scene
from nrsfm.scene.timeline import continuing, in_time_order, shot_numbers

SAMPLE = 300
# Passes for outliers in a long clip. More would find a few more, and take half of the run.
PASSES = 3
# Frames that are farther apart than this say nothing of each other.
LONGEST_STRIDE = 30


@dataclass(frozen=True, eq=False)
class Footage:
    """F frames of P points with no gaps. Lengths are in the subject's rms radii.

    A solution is the (F, P) `ranges`: the logarithms of the points' distances, over the usual one.

    Attributes:
        image: (F, P, 2) on the plane z = 1.
        size: the subject's usual rms radius over its distance.
        visible: (F, P) booleans: seen, and no outlier.
        outliers: (F, P) booleans.
        variances: (F, P) of either coordinate.
        noise: the standard deviation of an observed coordinate.
        continuity: (F − 1,) 1 where a frame continues into the next; None if they are unordered.
    """

    image: Array
    size: float
    visible: Array
    outliers: Array
    variances: Array
    noise: float
    continuity: Array | None
    skeleton: Skeleton | None = None

    @classmethod
    def of(cls, views: Views, points: Array, advance: Counter | None = None) -> "Footage":
        """From some points of a pinhole's views."""
        tracks, weights = views.points[:, points], views.weights[:, points]
        ordered = in_time_order(tracks, weights > 0)
        continuity = continuing(tracks, weights > 0, views.takes) if ordered else None
        cleaned = clean_tracks(tracks, weights, continuity, True, advance, PASSES)
        found = cls(
            views.unit * cleaned.points + views.offsets[:, None],
            views.unit,
            (weights > 0) & ~cleaned.outliers,
            cleaned.outliers,
            cleaned.variances,
            cleaned.noise,
            continuity,
            views.skeleton and views.skeleton.among(points),
        )
        # Where the subject is out of view, a tracker's points lie all over the image.
        size = float(np.median(found.sizes[found.full]))
        growth = views.unit / size
        variances, noise = growth**2 * found.variances, growth * found.noise
        return replace(found, size=size, variances=variances, noise=noise)

    def __len__(self) -> int:
        return len(self.image)

    def __getitem__(self, frames: Array | slice) -> "Footage":
        """Some frames, in rising order. Those that were neighbours stay linked."""
        numbers, continuity = np.arange(len(self))[frames], self.continuity
        if continuity is not None:
            continuity = continuity[numbers[:-1]] * (np.diff(numbers) == 1)
        names = ("image", "visible", "outliers", "variances")
        return replace(self, continuity=continuity, **{n: getattr(self, n)[frames] for n in names})

    def thinned(self, most: int) -> tuple["Footage", Array]:
        """At most this many full frames, linked unless a cut or a long gap parts them, and their
        numbers."""
        frames = np.flatnonzero(self.full)
        stride = -(-len(frames) // most)
        frames = frames[::stride]
        if self.continuity is None or stride > LONGEST_STRIDE:
            return self[frames], frames
        linked = (np.diff(frames) <= 2 * stride) & (
            np.diff(shot_numbers(self.continuity)[frames]) == 0
        )
        return replace(self[frames], continuity=linked.astype(float)), frames

    @cached_property
    def rays(self) -> Array:
        """(F, P, 3) of length 1."""
        rays = homogeneous(self.image)
        return rays / np.linalg.norm(rays, axis=2, keepdims=True)

    @cached_property
    def full(self) -> Array:
        """(F,) booleans: the frames that show most of what the best ones do."""
        counts = self.visible.sum(axis=1)
        return counts >= 0.7 * np.quantile(counts, 0.9)

    def sample(self, most: int = SAMPLE) -> Array:
        """The numbers of some full frames, from all over the clip."""
        frames = np.flatnonzero(self.full)
        return frames[spread_indices(len(frames), most)]

    @cached_property
    def sizes(self) -> Array:
        """(F,) the subject's angular rms radius."""
        weights = np.broadcast_to(self.visible[..., None] + 0.02, self.rays.shape)
        offsets = self.rays - np.average(self.rays, axis=1, weights=weights, keepdims=True)
        squares = 3 * np.average(offsets**2, axis=(1, 2), weights=weights)
        return np.maximum(np.sqrt(squares), 0.05 * self.size)

    @cached_property
    def facing(self) -> Array:
        """(F, P) the ranges within each frame of a flat subject that faces the camera."""
        cosines = np.einsum("fpa,fa->fp", self.rays, self.rays.mean(axis=1))
        return self.centred(-np.log(np.maximum(cosines, 0.1)))

    def relief(self, depths: Array) -> Array:
        """(F, P) what depths in each frame's rms radii add to the ranges of `facing`."""
        sizes = np.sqrt(self.rays.var(axis=1).sum(axis=1, keepdims=True))
        return self.centred(np.log(np.maximum(1 + sizes * depths, 0.2)))

    def scene(self, ranges: Array) -> Scene:
        """In the camera's frame."""
        return Scene(self.rays * (np.exp(ranges) / self.size)[..., None])

    def centred(self, ranges: Array) -> Array:
        """Less each frame's mean over its visible points."""
        weights = self.visible + 1e-6
        return ranges - np.average(ranges, axis=1, weights=weights, keepdims=True)
