"""The experts together, posed on one clip."""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.prior import ShapePrior
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.deforming.learned import Learned
from nrsfm.scene.deforming.motion import contribute_motion
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.pairs import Pairs, learned_bones
from nrsfm.scene.factors.patches import Patches, PosedPatches
from nrsfm.scene.model import Scene
from nrsfm.scene.systems.depths import DepthSystem, Rays

# Weights beside that of the whole shape, and of each size of patch, which are 1.
PAIR_WEIGHT = 0.2
BONE_WEIGHT = 1.0
MOTION_WEIGHT = 0.7
# A pair's length counts this much against it, beside the standard deviation of that length.
PATCH_LENGTH_SHARE = 0.1
PAIR_LENGTH_SHARE = 0.02


class Experts:
    """Attributes:
    whole: the Gaussian of all points, whose rotations are the cameras.
    local: the patches, one entry for each size.
    pairs: the steadiest pairs.
    bones: the pairs that the user has named.
    """

    def __init__(self, settings: Learned, whole: PosedPatches, skeleton: Skeleton | None) -> None:
        self.settings = settings
        self.whole = whole
        self.skeleton = skeleton if settings.skeleton else None
        self.local: list[PosedPatches] = []
        self.pairs: Pairs | None = None
        self.bones: Pairs | None = None
        self.pair_slack = 0.0

    @classmethod
    def unlearned(
        cls, settings: Learned, posterior: Scene, rotations: Array, skeleton: Skeleton | None
    ) -> "Experts":
        """The whole shape alone, seen through (3, 3, F) rotations that are held for now."""
        shape = np.einsum("abf,apf->bp", rotations, posterior.points) / rotations.shape[2]
        patches = Patches.unlearned(np.arange(shape.shape[1])[None], shape)
        return cls(settings, PosedPatches(patches, rotations, turning=False), skeleton)

    @classmethod
    def restored(
        cls,
        settings: Learned,
        prior: ShapePrior,
        posterior: Scene,
        rotations: Array,
        turning: bool,
        skeleton: Skeleton | None,
    ) -> "Experts":
        """The experts of `prior`, seated on other frames."""
        members = np.arange(len(prior.mean))[None]
        whole = Patches(members, prior.mean.T[None], prior.covariance[None], turning)
        experts = cls(settings, PosedPatches(whole, rotations, turning), skeleton)
        stored = prior.local
        for key in sorted(key for key in stored if key.endswith("_members")):
            name = key.removesuffix("_members")
            patches = Patches(stored[key], stored[f"{name}_mean"], stored[f"{name}_covariance"])
            experts._add_patches(patches, posterior)
        for name in ("pairs", "bones"):
            if f"{name}_ends" in stored:
                ends, lengths, variances = (
                    stored[f"{name}_{part}"] for part in ("ends", "lengths", "variances")
                )
                setattr(experts, name, Pairs(ends, lengths, variances))
        return experts

    def prior(self, noise: float) -> ShapePrior:
        stored = {}
        for posed in self.local:
            name = f"patches{posed.patches.members.shape[1]}"
            for part in ("members", "mean", "covariance"):
                stored[f"{name}_{part}"] = getattr(posed.patches, part)
        for name, pairs in (("pairs", self.pairs), ("bones", self.bones)):
            if pairs is not None:
                stored |= {
                    f"{name}_{part}": getattr(pairs, part)
                    for part in ("ends", "lengths", "variances")
                }
        whole = self.whole.patches
        return ShapePrior(whole.mean[0].T, whole.covariance[0], noise, stored)

    def group_patches(self, posterior: Scene, by_depths: bool) -> None:
        """Choose the patches: by the images alone, or by what moves rigidly in the estimate."""
        points = posterior.points
        apart = (
            neighbours.looseness(points, PATCH_LENGTH_SHARE)
            if by_depths
            else neighbours.image_reach(points)
        )
        self.local = []
        for size in sorted(set(self.settings.patches)):
            if size < len(apart):
                members = neighbours.nearest_sets(apart, size)
                patches = Patches.unlearned(members, self.whole.patches.mean[0])
                posed = self._add_patches(patches, posterior)
                # The mean of a part that turns far is shrunken in the whole shape's frame.
                patches.mean = posed.aligned.mean(axis=3)

    def group_pairs(self, posterior: Scene, floor: float) -> None:
        if self.settings.pairs:
            self.pairs = steadiest_pairs(posterior, self.settings.pairs, floor)

    def loosen(self, extra: float) -> None:
        """Add variance in all directions to what was learned, for frames that it has not seen."""
        for posed in (self.whole, *self.local):
            posed.loosen(extra)
        self.pair_slack = extra

    def follow(self, posterior: Scene) -> None:
        for posed in (self.whole, *self.local):
            posed.follow(posterior)

    def learn(self, posterior: Scene, floor: float, with_bones: bool) -> None:
        """The M-step of every expert."""
        self.whole.blend = self.settings.blend
        for posed in (self.whole, *self.local):
            posed.least_variance = floor
            posed.fit(posterior)
        if self.pairs is not None:
            self.pairs = Pairs.learned(self.pairs.ends, posterior, floor)
        if with_bones and self.skeleton is not None and len(self.skeleton.edges):
            self.bones = learned_bones(self.skeleton, posterior, floor)

    def system(self, posterior: Scene, rays: Rays, sharpness: float) -> DepthSystem:
        """The E-step's normal equations within frames.

        At a `sharpness` of 1 the Gaussians' weights sum to 1, which leaves the posterior wide and
        EM quick to move. Higher values count the evidence of each expert more fully.
        """
        system = DepthSystem.empty(rays, *posterior.points.shape[1:])
        weight = sharpness / (1 + len(self.local))
        for posed in (self.whole, *self.local):
            posed.weight = weight
            posed.linearize(posterior, system)
        for pairs, share in ((self.pairs, PAIR_WEIGHT), (self.bones, BONE_WEIGHT)):
            if pairs is not None:
                variances = pairs.variances + self.pair_slack
                replace(pairs, variances=variances, weight=share * weight).linearize(
                    posterior, system
                )
        return system

    def link(
        self, system: DepthSystem, links: Array, moments: tuple[Array, Array] | None, floor: float
    ) -> None:
        """Add the term between frames, which is learned from this clip alone."""
        contribute_motion(system, self.whole, links, moments, 0.1 * floor, MOTION_WEIGHT)

    def _add_patches(self, patches: Patches, posterior: Scene) -> PosedPatches:
        posed = PosedPatches(patches, self.whole.rotations[0])
        posed.seat(posterior)
        self.local.append(posed)
        return posed


def steadiest_pairs(posterior: Scene, count: int, floor: float) -> Pairs:
    """Each point with the `count` partners whose distance from it varies least."""
    apart = neighbours.looseness(posterior.points, PAIR_LENGTH_SHARE)
    return Pairs.learned(neighbours.nearest_pairs(apart, count), posterior, floor)
