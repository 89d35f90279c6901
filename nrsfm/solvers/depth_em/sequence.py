"""A whole sequence: learn on a spread of its frames, then solve all of them, chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrsfm.arrays import Array
from nrsfm.estimate import ShapePrior
from nrsfm.geometry.cleaning import Cleaned, overlapping_chunks
from nrsfm.geometry.fill import spread_indices
from nrsfm.problems.views import Skeleton
from nrsfm.regularizers.learned import Learned
from nrsfm.regularizers.shape_prior.product import Experts
from nrsfm.solvers.depth_em.clip import Clip
from nrsfm.solvers.depth_em.flips import unflip
from nrsfm.solvers.depth_em.learning import Freedom, Learner, first_guess
from nrsfm.solvers.depth_em.posing import Poser
from nrsfm.solvers.depth_em.solution import Solution
from nrsfm.solvers.depth_em.uncertainty import deviations

# Entries of one (P, P, F) array in a chunk; about a dozen such arrays are alive at once.
CHUNK_ENTRIES = 2_500_000
MARGIN = 10


@dataclass(eq=False)
class Sequence:
    """Cleaned tracks, and all that EM is to know of them.

    Attributes:
        offsets: (F, 2) from the principal point to the origin of the cleaned points.
        links: (F − 1,) 1 where a frame continues into the next; None if unordered.
        known: (F, 3, 3) rotations, if they are known.
        record: called after each iteration with the objective and the rms change of depth.
    """

    cleaned: Cleaned
    offsets: Array
    links: Array | None
    known: Array | None
    skeleton: Skeleton | None
    settings: Learned
    freedom: Freedom
    record: Callable[[float, float], None]

    @property
    def frames(self) -> int:
        return len(self.offsets)

    @property
    def chunk_frames(self) -> int:
        return max(CHUNK_ENTRIES // self.cleaned.points.shape[1] ** 2, 400)

    def begin(self, count: int, start: tuple[Array, Array] | None = None) -> Learner:
        """A learner on `count` frames, from (F, P) depths and (F, 3, 3) rotations if given."""
        sample = spread_indices(self.frames, count)
        clip = self._clip(sample, 0.0)
        known = None if self.known is None else self.known[sample]
        if start is None:
            experts = first_guess(clip, self.settings, known, self.freedom.scale, self.skeleton)
        else:
            clip.depths = (start[0][sample] - start[0][sample].mean(axis=1, keepdims=True)).T
            rotations = (start[1][sample] if known is None else known).transpose(1, 2, 0)
            experts = Experts.unlearned(self.settings, clip.posterior, rotations, self.skeleton)
        return self._learner(clip, experts)

    def finish(
        self, prior: ShapePrior, perspective: float, learn: bool, iterations: int, tolerance: float
    ) -> tuple[Solution, ShapePrior, bool]:
        """Solve every frame under `prior`. One that fits in a chunk goes on learning if `learn`.

        Returns the solution, the prior as it ended, and whether all chunks came to rest.
        """
        frames, count = self.cleaned.variances.shape
        solution = Solution(
            np.empty((frames, count, 3)),
            np.empty((frames, 3, 3)),
            np.empty(frames),
            self.offsets + self.cleaned.points.mean(axis=1),
            perspective,
            np.empty((frames, count)),
            self.cleaned.outliers,
            self.cleaned.noise,
        )
        chunks = overlapping_chunks(frames, self.chunk_frames, MARGIN)
        learn = learn and len(chunks) == 1
        poser, rested = Poser(prior), True
        for padded, inner, place in chunks:
            links = None if self.links is None else self.links[padded.start : padded.stop - 1]
            learner = self._posed(prior, poser, padded, perspective, links)
            linked = links if self.settings.temporal and links is not None and links.any() else None
            rested &= learner.refine(linked, iterations, tolerance, learn)
            solution.points[place] = learner.clip.posterior.points.T[inner]
            solution.rotations[place] = learner.experts.whole.rotations[0].transpose(2, 0, 1)[inner]
            solution.gains[place] = learner.clip.gains[inner]
            solution.uncertainty[place] = deviations(learner, self.cleaned.variances[padded])[inner]
        return solution, learner.experts.prior(self.cleaned.noise) if learn else prior, rested

    def _posed(
        self,
        prior: ShapePrior,
        poser: Poser,
        frames: slice,
        perspective: float,
        links: Array | None,
    ) -> Learner:
        clip = self._clip(frames, perspective)
        if self.known is None:
            rotations = poser.pose(clip, self.freedom.scale)
            if links is not None:
                unflip(clip, rotations, links)
        else:
            rotations = self.known[frames].transpose(1, 2, 0)
            poser.place(clip, rotations, self.freedom.scale)
        turning = self.freedom.rotation
        experts = Experts.restored(
            self.settings, prior, clip.posterior, rotations, turning, self.skeleton
        )
        return self._learner(clip, experts)

    def _clip(self, frames: Array | slice, perspective: float) -> Clip:
        points = self.cleaned.points[frames]
        middle = points.mean(axis=1)
        return Clip.flat(points - middle[:, None], self.offsets[frames] + middle, perspective)

    def _learner(self, clip: Clip, experts: Experts) -> Learner:
        noise_floor = 0.1 * float(np.median(self.cleaned.variances[:: self.frames // 500 + 1]))
        return Learner(clip, experts, self.freedom, self.record, noise_floor)
