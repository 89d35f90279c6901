"""A whole sequence: learn on a spread of its frames, then solve all of them, chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.prior import ShapePrior
from nrsfm.core.skeleton import Skeleton
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.deforming.cleaning import Cleaned
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.experts import Experts
from nrsfm.scene.deforming.flips import unflip
from nrsfm.scene.deforming.learned import Learned
from nrsfm.scene.deforming.learning import SHARPNESS, Freedom, Learner, first_guess
from nrsfm.scene.deforming.posing import Poser
from nrsfm.scene.deforming.solution import Solution
from nrsfm.scene.deforming.uncertainty import depth_deviations
from nrsfm.scene.timeline import shot_numbers

# Entries of one (P, P, F) array in a chunk; about a dozen such arrays are alive at once.
CHUNK_ENTRIES = 2_500_000
MARGIN = 10
LONGEST_STRIDE = 3.1


@dataclass(eq=False)
class Sequence:
    """Cleaned tracks, and all that EM is to know of them.

    Attributes:
        offsets: (F, 2) from the principal point to the origin of the cleaned points.
        links: (F − 1,) 1 where a frame continues into the next; None if unordered.
        known: (F, 3, 3) rotations, if they are known.
        record: called after each iteration with the objective and the change of depth.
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
    def _most_frames(self) -> int:
        return max(CHUNK_ENTRIES // self.cleaned.points.shape[1] ** 2, 600)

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
        links = None
        if self._close(len(sample)):
            links = (np.diff(self._shots[sample]) == 0).astype(float)
        return self._learner(clip, experts, links)

    def finish(
        self,
        prior: ShapePrior,
        perspective: float,
        taught: Learner | None,
        iterations: int,
        tolerance: float,
    ) -> tuple[Solution, ShapePrior, bool]:
        """Solve every frame under `prior`.

        If it was learned on this sequence, by `taught`, each chunk goes on learning from it.
        Returns the solution, the prior of the whole sequence, and whether all chunks came to rest.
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
        whole = taught is not None and frames <= self._most_frames
        chunks = overlapping_chunks(frames, frames if whole else self._most_frames // 4, MARGIN)
        sampled = 0 if taught is None else len(taught.clip.gains)
        neighbours = taught if sampled == frames or self._close(sampled) else None
        poser = Poser(prior, searching=neighbours is None and self.known is None)

        def solve(chunk: Chunk) -> tuple[ShapePrior, bool]:
            padded, inner, place = chunk
            learner = self._posed(prior, poser, neighbours, padded, perspective)
            earlier = learner.clip.depths
            rested = learner.refine(iterations, tolerance, learning=taught is not None)
            solution.points[place] = learner.clip.posterior.points.T[inner]
            solution.rotations[place] = learner.experts.whole.rotations[0].transpose(2, 0, 1)[inner]
            solution.gains[place] = learner.clip.gains[inner]
            deviations = depth_deviations(learner.clip, earlier, self.links is not None)
            solution.uncertainty[place] = deviations[inner]
            return learner.experts.prior(self.cleaned.noise) if whole else prior, rested

        priors, rested = zip(*map_chunks(solve, chunks), strict=True)
        return solution, priors[0], all(rested)

    def _posed(
        self,
        prior: ShapePrior,
        poser: Poser,
        taught: Learner | None,
        frames: slice,
        perspective: float,
    ) -> Learner:
        clip = self._clip(frames, perspective)
        links = None if self.links is None else self.links[frames.start : frames.stop - 1]
        known = None if self.known is None else self.known[frames].transpose(1, 2, 0)
        if taught is not None:
            rotations = self._interpolate(taught, clip, frames)
        elif known is None:
            rotations = poser.pose(clip, self.freedom.scale)
            if links is not None:
                unflip(clip, rotations, links)
        else:
            poser.place(clip, rotations := known, self.freedom.scale)
        experts = Experts.restored(
            self.settings,
            prior,
            clip.posterior,
            rotations if known is None else known,
            self.freedom.rotation,
            self.skeleton,
        )
        learner = self._learner(clip, experts, links)
        if taught is None:
            learner.settle_in()
        else:
            learner.iterate(self.settings.floor, SHARPNESS, learning=False)
        return learner

    def _interpolate(self, taught: Learner, clip: Clip, frames: slice) -> Array:
        """Set the clip's depths and gains from the taught frames around each of its own, on its
        side of any cut. Returns the (3, 3, F) rotations of the nearer ones."""
        sample = spread_indices(self.frames, len(taught.clip.gains))
        place = np.interp(np.arange(self.frames)[frames], sample, np.arange(len(sample)))
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        share, shots = place - before, self._shots
        share[shots[sample[after]] != shots[frames]] = 0
        share[shots[sample[before]] != shots[frames]] = 1
        for name in ("depths", "gains"):
            known = getattr(taught.clip, name)
            setattr(clip, name, (1 - share) * known[..., before] + share * known[..., after])
        return taught.experts.whole.rotations[0][..., np.where(share < 0.5, before, after)]

    def _close(self, count: int) -> bool:
        """Whether `count` evenly spread frames still follow on from each other."""
        return self.links is not None and self.frames <= LONGEST_STRIDE * count

    @cached_property
    def _shots(self) -> Array:
        """(F,) how many cuts come before each frame."""
        return np.zeros(self.frames, int) if self.links is None else shot_numbers(self.links)

    def _clip(self, frames: Array | slice, perspective: float) -> Clip:
        points = self.cleaned.points[frames]
        middle = points.mean(axis=1)
        return Clip.flat(points - middle[:, None], self.offsets[frames] + middle, perspective)

    def _learner(self, clip: Clip, experts: Experts, links: Array | None) -> Learner:
        noise_floor = 0.1 * float(np.median(self.cleaned.variances[:: self.frames // 500 + 1]))
        return Learner(clip, experts, self.freedom, self.record, links, noise_floor)
