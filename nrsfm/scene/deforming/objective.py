"""The prior's terms of the objective, posed on one clip."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import transposed
from nrsfm.core.prior import PairPrior, PatchPrior, ShapePrior
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.deforming.settings import Learned
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.pairs import Pairs, learned_bones, seen_bones
from nrsfm.scene.factors.patches import Patches, PosedPatches
from nrsfm.scene.model import Factor, Scene
from nrsfm.scene.systems.depths import DepthCovariance, DepthSystem

# Frames are held out in this many runs, every other one: fewer ask more of a prior, and with more,
# neighbouring frames would vouch for each other.
RUNS = 12
# A pair's length counts this much against it, beside the standard deviation of that length:
# more favours near points, less favours steady ones.
PATCH_LENGTH_SHARE = 0.1
PAIR_LENGTH_SHARE = 0.02
# The steps' covariance is averaged over rotations by this share, and widened by this share of
# itself: more forgives new movements, less smooths harder.
MOTION_BLEND, MOTION_RIDGE = 0.1, 1e-3


@dataclass(eq=False)
class Motion:
    """A factor: one Gaussian over the change of the aligned shape from a frame to the next.

    Attributes:
        whole: the one patch of all points, whose rotations align them.
        continuity: (F − 1,) 1 where a frame continues into the next, and 0 at a cut.
        ridge: a variance that `fit` adds in every direction.
        precision: (1, 3P, 3P), once fitted.
        weight: of the steps in that precision; 0 if a frame says nothing of the next.
    """

    whole: PosedPatches
    continuity: Array
    ridge: float = 0.0
    precision: Array | None = None
    weight: float = 1.0

    def fit(self, scene: Scene) -> Self:
        steps = self._steps(scene)
        moment = steps @ transposed(steps)
        if isinstance(scene.covariance, DepthCovariance):
            moment += scene.covariance.of_steps(self.whole.rotations, self.continuity)
        moment /= self.continuity.sum()
        ridge = self.ridge + MOTION_RIDGE * np.trace(moment[0]) / moment.shape[1]
        # A first-order autoregression gives this weight to the steps beside that of the shapes.
        shapes = self.whole.patches
        pace = np.vdot(shapes.precision, moment) / np.vdot(shapes.precision, shapes.covariance)
        correlation = max(1 - pace / 2, 0.0)
        self.weight = 2 * correlation / (1 + correlation)
        self.precision = self.weight * self.whole.regularized(moment, ridge, MOTION_BLEND)[1]
        return self

    def cost(self, scene: Scene) -> float:
        steps = self._steps(scene)
        return float(np.vdot(steps, self.precision @ steps))

    def linearize(self, scene: Scene, system: DepthSystem) -> None:
        assert self.precision is not None
        system.add_steps(self.whole.rotations, self.continuity, self.precision, self._steps(scene))

    def _steps(self, scene: Scene) -> Array:
        return np.diff(self.whole.deviations(scene), axis=2) * self.continuity


class Objective:
    """The factors of the prior, which join one by one.

    Attributes:
        whole: the Gaussian of all points, whose rotations are the cameras.
        local: the patches, one entry for each size.
        shares: the relative weights of the whole shape and of each size of patch.
        pairs: the steadiest pairs.
        bones: the pairs that the user has named, and those whose images show a fixed length.
        motion: learned from this clip alone.
    """

    def __init__(self, settings: Learned, whole: PosedPatches, skeleton: Skeleton | None) -> None:
        self.settings = settings
        self.whole = whole
        self.skeleton = skeleton if settings.skeleton else None
        self.local: list[PosedPatches] = []
        self.shares = [1.0]
        self.pairs: Pairs | None = None
        self.bones: Pairs | None = None
        self.motion: Motion | None = None
        self._pair_slack = 0.0

    @classmethod
    def unlearned(
        cls, settings: Learned, posterior: Scene, rotations: Array, skeleton: Skeleton | None
    ) -> "Objective":
        """The whole shape alone, seen through (3, 3, F) rotations that are held for now."""
        shape = np.einsum("abf,apf->bp", rotations, posterior.points) / rotations.shape[2]
        patches = Patches.unlearned(np.arange(shape.shape[1])[None], shape)
        return cls(settings, PosedPatches(patches, rotations, turning=False), skeleton)

    @classmethod
    def restored(
        cls, settings: Learned, prior: ShapePrior, posterior: Scene, rotations: Array, turning: bool
    ) -> "Objective":
        """The factors of `prior`, posed on other frames."""
        members = np.arange(len(prior.mean))[None]
        whole = Patches(members, prior.mean.T[None], prior.covariance[None], turning)
        objective = cls(settings, PosedPatches(whole, rotations, turning), None)
        for stored in prior.patches:
            objective._add_patches(Patches(*stored), posterior)
        objective.pairs = prior.pairs and Pairs(*prior.pairs)
        objective.bones = prior.bones and Pairs(*prior.bones)
        return objective

    def prior(self, noise: float) -> ShapePrior:
        whole, local = self.whole.patches, [posed.patches for posed in self.local]
        pairs, bones = (
            None if each is None else PairPrior(each.ends, each.lengths, each.variances)
            for each in (self.pairs, self.bones)
        )
        patches = tuple(PatchPrior(each.members, each.mean, each.covariance) for each in local)
        return ShapePrior(
            whole.mean[0].T, whole.covariance[0], noise, patches=patches, pairs=pairs, bones=bones
        )

    def factors(self, total: float) -> list[Factor]:
        """All terms, with weights on the Gaussians that sum to `total`.

        At 1 the posterior is wide and EM quick to move. A tree of pairs weighs as much as an
        average Gaussian. More pairs weigh less in all, since few of them can be bones.
        """
        weight = total / (1 + len(self.local))
        factors: list[Factor] = [self.whole, *self.local]
        for posed, share in zip((self.whole, *self.local), self.shares, strict=True):
            posed.weight = total * share / sum(self.shares)
        for pairs in (self.pairs, self.bones):
            if pairs is not None:
                variances, share = pairs.variances + self._pair_slack, max(pairs.overlap, 1) ** -2
                factors.append(replace(pairs, variances=variances, weight=share * weight))
        return factors if self.motion is None else [*factors, self.motion]

    def fit(self, posterior: Scene, ridge: float) -> None:
        """The M-step of the factors within a frame."""
        self.whole.blend = self.settings.blend
        for posed in (self.whole, *self.local):
            posed.least_variance = ridge
            posed.fit(posterior)
        if self.pairs is not None:
            self.pairs = Pairs.learned(self.pairs.ends, posterior, ridge)

    def weigh(self) -> None:
        """Share the weight among the fitted Gaussians by how they do on held-out frames."""
        frames = self.whole.rotations.shape[3]
        held = np.arange(frames) * RUNS // frames % 2 == 0
        if self.local:
            self.shares = [posed.held_out_weight(held) for posed in (self.whole, *self.local)]

    def find_bones(self, posterior: Scene, image_variances: Array, ridge: float) -> None:
        """The user's bones; and once there are pairs, the steadiest tree that joins the rest."""
        given = None
        if self.skeleton is not None and len(self.skeleton.edges):
            given = learned_bones(self.skeleton, posterior, ridge)
        self.bones = given
        if self.pairs is None:
            return
        apart = neighbours.looseness(posterior.points, PAIR_LENGTH_SHARE)
        if given is not None:
            apart[*given.ends.T] = apart[*given.ends.T[::-1]] = -1
        ends = neighbours.spanning_tree(apart)
        self.bones = found = seen_bones(
            ends[apart[*ends.T] >= 0], posterior, image_variances, ridge
        )
        if given is not None:
            both = ((each.ends, each.lengths, each.variances) for each in (given, found))
            ends, lengths, variances = map(np.concatenate, zip(*both, strict=True))
            self.bones = Pairs(ends, lengths, variances)

    def follow(self, posterior: Scene) -> None:
        """Turn the patches with their points."""
        for posed in (self.whole, *self.local):
            posed.follow(posterior)

    def group_patches(self, posterior: Scene, by_depths: bool) -> None:
        """Choose the patches: by the images alone, or by what moves rigidly in the estimate."""
        points = posterior.points
        apart = (
            neighbours.looseness(points, PATCH_LENGTH_SHARE)
            if by_depths
            else neighbours.image_reach(points)
        )
        self.local, self.shares = [], [1.0]
        for size in sorted(set(self.settings.patches)):
            if size < len(apart):
                members = neighbours.nearest_sets(apart, size)
                patches = Patches.unlearned(members, self.whole.patches.mean[0])
                posed = self._add_patches(patches, posterior)
                # The mean of a part that turns far is shrunken in the whole shape's frame.
                patches.mean = posed.aligned.mean(axis=3)

    def group_pairs(self, posterior: Scene, ridge: float) -> None:
        if self.settings.pairs:
            self.pairs = steadiest_pairs(posterior, self.settings.pairs, ridge)

    def loosen(self, extra: float) -> None:
        """Add variance in all directions to what was learned, for frames that it has not seen."""
        for posed in (self.whole, *self.local):
            posed.loosen(extra)
        self._pair_slack = extra

    def _add_patches(self, patches: Patches, posterior: Scene) -> PosedPatches:
        posed = PosedPatches(patches, self.whole.rotations[0])
        posed.align(posterior)
        self.local.append(posed)
        self.shares.append(1.0)
        return posed


def steadiest_pairs(posterior: Scene, count: int, ridge: float) -> Pairs:
    """Each point with the `count` partners whose distance from it varies least."""
    apart = neighbours.looseness(posterior.points, PAIR_LENGTH_SHARE)
    return Pairs.learned(neighbours.nearest_pairs(apart, count), posterior, ridge)
