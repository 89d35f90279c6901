"""The solve: depths from a prior, refined by the clip's own bones and motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.optim.levenberg import LevenbergMarquardt, Step
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.pairs import DEGREES_OF_FREEDOM, Pairs, learned_bones
from nrsfm.scene.model import Factor, Scene
from nrsfm.scene.systems.depths import DepthCovariance, Rays
from nrsfm.scene.tripod.depths import Depths
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.motion import motion_factors
from nrsfm.scene.tripod.system import RangeSystem

# Each point is paired with this many, by how little their distance varies plus this share of it.
PARTNERS, NEARNESS = 2, 0.03
# Bones are relearned this often, with this many steps between. More lets them explain noise.
ROUNDS, STEPS = 4, 2
# How far a hidden point may be from where it was filled in, in radii.
HIDDEN = 0.05


@dataclass(frozen=True, eq=False)
class _ImageNoise:
    """The `Covariance` of points that have their own (P, F) variances in every direction."""

    variances: Array

    def of_distances(self, ends: Array, directions: Array) -> Array:
        return self.variances[ends].sum(axis=1)

    def of_sets(self, members: Array, rotations: Array) -> Array:
        return np.tile(self.variances.sum(axis=1)[members], 3)[..., None] * np.eye(
            3 * len(members.T)
        )


@dataclass(eq=False)
class Refinement:
    """The ranges of some footage, and the factors on them.

    Attributes:
        bones: none until they are learned or given.
        bone_weight: multiplies their cost.
    """

    footage: Footage
    depths: Depths
    ranges: Array
    motion: Sequence[Factor]
    bone_weight: float
    bones: list[Pairs] = field(default_factory=list)

    @classmethod
    def starting(
        cls, footage: Footage, depths: Depths, start: Array, bones: float = 1.0, motion: float = 1.0
    ) -> "Refinement":
        """From (F, P) ranges within each frame, and the weights of bones and of motion."""
        # Much of a change of size in the image is one of distance.
        distances = 0.7 * np.log(footage.size / footage.sizes)
        ranges = footage.centred(start) + distances[:, None]
        return cls(footage, depths, ranges, motion_factors(footage, motion), bones)

    def learn(
        self, ends: Array | None = None, record: Callable[[float], None] | None = None
    ) -> None:
        """Alternate between the bones and the ranges. Pairs are chosen unless they are given."""
        footage, sample = self.footage, self.footage.sample()
        least, covariances = footage.noise**2 + 1e-6, self.depths.covariances[sample]
        given = None
        for _ in range(ROUNDS):
            shapes = footage.scene(self.ranges).shapes[sample]
            unsure = DepthCovariance(Rays(shapes.T), covariances.transpose(1, 2, 0))
            posterior = Scene(shapes, covariance=unsure)
            if (skeleton := footage.skeleton) and np.isfinite(skeleton.lengths).any():
                given = learned_bones(skeleton, posterior, least)
            if ends is None:
                ends = neighbours.nearest_pairs(neighbours.looseness(shapes.T, NEARNESS), PARTNERS)
                ends = _without(ends, given.ends) if given else ends
            found = [Pairs.learned(ends, posterior, least) if len(ends) else None, given]
            self.bones = [replace(bones, weight=self.bone_weight) for bones in found if bones]
            cost = self.descend(STEPS).cost
            if record:
                record(cost)
            # Without the terms between frames, whose errors go together and would not cancel.
            system = self._system(self.ranges, [self.depths, *self.bones, self.motion[0]])
            covariances = np.linalg.inv(system.hessian.transpose(2, 0, 1)[sample])

    def descend(self, steps: int, tolerance: float = 1e-3) -> LevenbergMarquardt[Array]:
        """Under the present bones, until a step saves less than `tolerance` for each point."""
        start, least = self.ranges, tolerance * self.ranges.size
        run = LevenbergMarquardt(self.linearize, start, self.cost(start), 0.0, least).run(steps)
        self.ranges = run.state
        return run

    def score(self) -> float:
        """The cost for each point, with the bones' variances paid for, so that solutions from
        different starts can be compared."""
        widths = sum(np.log(bones.variances).sum() * bones.weight for bones in self.bones)
        total = self.cost(self.ranges) - DEGREES_OF_FREEDOM * len(self.ranges) * widths
        return float(total / self.ranges.size)

    def cost(self, ranges: Array) -> float:
        scene = self._scene(ranges)
        return sum(factor.cost(scene) for factor in self._factors)

    def linearize(self, ranges: Array) -> Step[Array]:
        system = self._system(ranges, self._factors)

        def step(damping: float) -> tuple[Array, float]:
            moved = ranges + np.clip(system.solve(damping), -1, 1)
            return moved, self.cost(moved)

        return step

    @property
    def _factors(self) -> list[Factor]:
        return [self.depths, *self.bones, *self.motion]

    def _scene(self, ranges: Array) -> Scene:
        footage = self.footage
        noise = _ImageNoise((footage.variances + HIDDEN**2 * ~footage.visible).T)
        return replace(footage.scene(ranges), covariance=noise)

    def _system(self, ranges: Array, factors: Sequence[Factor]) -> RangeSystem:
        scene = self._scene(ranges)
        system = RangeSystem.at(scene)
        for factor in factors:
            factor.linearize(scene, system)
        return system


def _without(ends: Array, others: Array) -> Array:
    return ends[~(ends[:, None] == others).all(axis=2).any(axis=1)]
