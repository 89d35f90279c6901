"""A whole sequence: learn on a spread of its frames, then solve all of them, chunk by chunk."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.prior import ShapePrior
from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Monitor
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.deforming.cleaning import Cleaned
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.learning import LAST_WEIGHT, Freedom, Learner, first_guess
from nrsfm.scene.deforming.mirrors import unflip
from nrsfm.scene.deforming.objective import Objective
from nrsfm.scene.deforming.posing import Poser
from nrsfm.scene.deforming.settings import Learned
from nrsfm.scene.deforming.solution import Solution
from nrsfm.scene.deforming.uncertainty import depth_variances
from nrsfm.scene.timeline import shot_numbers

# Entries of one (P, P, F) array in a chunk; about a dozen such arrays are alive at once.
CHUNK_ENTRIES = 2_500_000
# Frames by which chunks overlap: more hide the seams, and cost time.
MARGIN = 10
# Depths are interpolated between learned frames this far apart; beyond, each frame is posed anew.
LONGEST_STRIDE = 3.1


@dataclass(eq=False)
class Sequence:
    """Cleaned tracks, and all that EM is to know of them.

    Attributes:
        offsets: (F, 2) from the principal point to the origin of the cleaned points.
        continuity: (F − 1,) 1 where a frame continues into the next; None if unordered.
        known: (F, 3, 3) rotations, if they are known.
        monitor: is told of each iteration, or of each chunk if there are several.
    """

    cleaned: Cleaned
    offsets: Array
    continuity: Array | None
    known: Array | None
    skeleton: Skeleton | None
    settings: Learned
    freedom: Freedom
    monitor: Monitor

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
            objective = first_guess(clip, self.settings, known, self.freedom.scale, self.skeleton)
        else:
            clip.depths = (start[0][sample] - start[0][sample].mean(axis=1, keepdims=True)).T
            rotations = (start[1][sample] if known is None else known).transpose(1, 2, 0)
            objective = Objective.unlearned(self.settings, clip.posterior, rotations, self.skeleton)
        continuity = None
        if self._close(len(sample)):
            continuity = (np.diff(self._shots[sample]) == 0).astype(float)
        return self._learner(clip, objective, continuity)

    def resume(self, trained: Learner, everywhere: bool) -> Learner:
        """A new learner from the depths of another: on the same frames, or on all."""
        clip, continuity = trained.clip, trained.continuity
        rotations = trained.objective.whole.rotations[0]
        if everywhere and continuity is not None:
            frames = slice(0, self.frames)
            clip, continuity = self._clip(frames, clip.perspective), self.continuity
            rotations = self._interpolate(trained, clip, frames)
            rotations = rotations if self.known is None else self.known.transpose(1, 2, 0)
            # Any frame's posterior is a better start than a vague one.
            typical = trained.clip.covariance.mean(axis=2, keepdims=True)
            clip.covariance = np.broadcast_to(typical, clip.covariance.shape)
        objective = Objective.unlearned(self.settings, clip.posterior, rotations, self.skeleton)
        objective.whole.turning = self.freedom.rotation
        return self._learner(clip, objective, continuity)

    def finish(
        self,
        prior: ShapePrior,
        perspective: float,
        trained: Learner | None,
        iterations: int,
        tolerance: float,
    ) -> tuple[Solution, ShapePrior, bool]:
        """Solve every frame under `prior`.

        If it was learned on this sequence, by `trained`, each chunk goes on learning from it.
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
        whole = trained is not None and frames <= self._most_frames
        chunks = overlapping_chunks(frames, frames if whole else self._most_frames // 4, MARGIN)
        sampled = 0 if trained is None else len(trained.clip.distances)
        neighbours = trained if sampled == frames or self._close(sampled) else None
        poser = Poser(prior, searching=neighbours is None and self.known is None)

        def solve(chunk: Chunk) -> tuple[ShapePrior, bool, Monitor]:
            padded, inner, place = chunk
            own = (
                self
                if len(chunks) == 1
                else replace(self, monitor=Monitor(started=self.monitor.started))
            )
            learner = own._posed(prior, poser, neighbours, padded, perspective)
            rested = learner.refine(iterations, tolerance, learning=trained is not None)
            solution.points[place] = learner.clip.posterior.points.T[inner]
            solution.rotations[place] = learner.objective.whole.rotations[0].transpose(2, 0, 1)[
                inner
            ]
            solution.distances[place] = learner.clip.distances[inner]
            solution.uncertainty[place] = depth_variances(learner)[inner]
            return (
                learner.objective.prior(self.cleaned.noise) if whole else prior,
                rested,
                own.monitor,
            )

        solved = map_chunks(solve, chunks, self.monitor.counter("depths"))
        priors, rested, monitors = zip(*solved, strict=True)
        if len(chunks) > 1:
            self.monitor.history += [each.history[-1] for each in monitors]
        return solution, priors[0], all(rested)

    def _posed(
        self,
        prior: ShapePrior,
        poser: Poser,
        trained: Learner | None,
        frames: slice,
        perspective: float,
    ) -> Learner:
        clip = self._clip(frames, perspective)
        continuity = (
            None if self.continuity is None else self.continuity[frames.start : frames.stop - 1]
        )
        known = None if self.known is None else self.known[frames].transpose(1, 2, 0)
        if trained is not None:
            rotations = self._interpolate(trained, clip, frames)
        elif known is None:
            rotations = poser.pose(clip, self.freedom.scale)
            if continuity is not None:
                unflip(clip, rotations, continuity)
        else:
            poser.place(clip, rotations := known, self.freedom.scale)
        objective = Objective.restored(
            self.settings,
            prior,
            clip.posterior,
            rotations if known is None else known,
            self.freedom.rotation,
        )
        learner = self._learner(clip, objective, continuity)
        if trained is None:
            learner.settle_in()
        else:
            learner.iterate(self.settings.floor, LAST_WEIGHT, learning=False)
        return learner

    def _interpolate(self, trained: Learner, clip: Clip, frames: slice) -> Array:
        """Set the clip's depths and distances from the trained frames around each of its own, on
        its side of any cut. Returns the (3, 3, F) rotations of the nearer ones."""
        sample = spread_indices(self.frames, len(trained.clip.distances))
        place = np.interp(np.arange(self.frames)[frames], sample, np.arange(len(sample)))
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        share, shots = place - before, self._shots
        share[shots[sample[after]] != shots[frames]] = 0
        share[shots[sample[before]] != shots[frames]] = 1
        for name in ("depths", "distances"):
            known = getattr(trained.clip, name)
            setattr(clip, name, (1 - share) * known[..., before] + share * known[..., after])
        return trained.objective.whole.rotations[0][..., np.where(share < 0.5, before, after)]

    def _close(self, count: int) -> bool:
        """Whether `count` evenly spread frames still follow on from each other."""
        return self.continuity is not None and self.frames <= LONGEST_STRIDE * count

    @property
    def _shots(self) -> Array:
        """(F,) how many cuts come before each frame."""
        return (
            np.zeros(self.frames, int) if self.continuity is None else shot_numbers(self.continuity)
        )

    def _clip(self, frames: Array | slice, perspective: float) -> Clip:
        points = self.cleaned.points[frames]
        middle = points.mean(axis=1)
        centres, variances = self.offsets[frames] + middle, self.cleaned.variances[frames]
        return Clip.flat(points - middle[:, None], centres, perspective, variances)

    def _learner(self, clip: Clip, objective: Objective, continuity: Array | None) -> Learner:
        # One Gaussian alone would learn the noise. Parts must be tighter than that to be of use.
        share = 0.1 if self.settings.patches or self.settings.pairs else 2.0
        least_variance = share * float(np.median(self.cleaned.variances[:: self.frames // 500 + 1]))
        return Learner(clip, objective, self.freedom, self.monitor, continuity, least_variance)
