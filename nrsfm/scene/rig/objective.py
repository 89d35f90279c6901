"""The objective of one subject under known cameras, and the EM that minimizes it.

    detections + accelerations + bones + patches + places + nearness

The first term is the data. The next three are learned from the same clip: a Student-t on the
accelerations, one on each steady length, and a Gaussian on the shape of each patch of points.
`places` holds a subject that hardly moves. `nearness` keeps each point near its neighbours, which
is all that there is to say of the depth of one that a single camera ever sees.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Monitor
from nrsfm.optim.levenberg import LevenbergMarquardt, Step
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.detections import Detections
from nrsfm.scene.factors.motion import Accelerations, Places
from nrsfm.scene.factors.pairs import Pairs
from nrsfm.scene.factors.patches import Patches, PosedPatches
from nrsfm.scene.model import Factor, Scene
from nrsfm.scene.systems.points import PointSystem

# The priors are learned from the same points, so each counts for a share of itself. Places count
# for more, since a tracker's errors last for several frames.
MOTION_WEIGHT, BONE_WEIGHT, PATCH_WEIGHT, PLACE_WEIGHT, NEAR_WEIGHT = (
    0.5,
    0.3,
    0.3,
    5.0,
    0.03,
)
# In radii: no length and no part is taken to be steadier than this, or than the noise.
LEAST_DEVIATION = 0.02
PATCH_SIZE, PARTNERS, BLEND = 5, 2, 0.05


@dataclass(eq=False)
class Objective:
    """The terms on one stretch of frames, and the scene that they have led to so far.

    Attributes:
        radius: the subject's, in the world's unit.
        rough_steps: before bones and patches are learned, which needs rough depths.
        extra: factors of plug-ins.
    """

    scene: Scene
    radius: float
    skeleton: Skeleton
    detections: Detections
    accelerations: Accelerations
    nearness: Places
    rough_steps: int
    extra: Sequence[Any] = ()
    places: Places | None = None
    bones: Pairs | None = None
    patches: PosedPatches | None = None

    @property
    def factors(self) -> list[Factor]:
        terms = (
            self.detections,
            self.accelerations,
            self.bones,
            self.patches,
            self.places,
            self.nearness,
        )
        return [term for term in (*terms, *self.extra) if term is not None]

    def cost(self, scene: Scene) -> float:
        return sum(factor.cost(scene) for factor in self.factors)

    def minimize(
        self,
        steps: int,
        tolerance: float,
        monitor: Monitor | None = None,
        like: "Objective | None" = None,
    ) -> bool:
        """Returns whether the points came to rest. With `like`, its priors are used as they are."""
        rough = self.rough_steps if like is None else 0
        for index in range(steps):
            if index == rough:
                self._add_priors(like)
            cost, change = self._step()
            if monitor:
                monitor.record(cost, change=change)
            self.detections = self.detections.reweighted(self.scene, learning=like is None)
            if like is None:
                self._learn()
            else:
                self.accelerations = self.accelerations.reweighted(self.scene)
            if index > rough and change < tolerance:
                return True
        return False

    def _step(self) -> tuple[float, float]:
        """The E-step: one of Gauss-Newton. Returns the cost, and how far most points have moved
        at most, in their standard deviations."""
        start = self.scene
        system = PointSystem(*start.shapes.shape[:2])
        for factor in self.factors:
            factor.linearize(start, system)
        step, covariance = system.solve(0.1 / self.radius**2)

        def shortened(scene: Scene) -> Step[Scene]:
            """Damping would bias the covariance, so it only shortens the step."""

            def trial(damping: float) -> tuple[Scene, float]:
                moved = Scene(scene.shapes + step / (1 + damping), scene.cameras)
                return moved, self.cost(moved)

            return trial

        descent = LevenbergMarquardt(shortened, start, self.cost(start), 1e-9, damping=0.01).run(1)
        self.scene = replace(descent.state, covariance=covariance)
        moves = ((self.scene.shapes - start.shapes) ** 2).sum(axis=2)
        variances = np.einsum("fpaa->fp", covariance.of_points()) + (1e-4 * self.radius) ** 2
        return descent.cost, float(np.sqrt(np.quantile(moves / variances, 0.9)))

    def _learn(self) -> None:
        """The M-step of the priors."""
        scene = self.scene
        self.accelerations = self.accelerations.fit(scene)
        self.places = self.places and self.places.fit(scene)
        self.bones = self.bones and self.bones.fit(scene)
        self.patches = self.patches and self.patches.fit(scene)
        self.extra = [term.fit(scene) if hasattr(term, "fit") else term for term in self.extra]

    def _add_priors(self, like: "Objective | None") -> None:
        scene, points = self.scene, self.scene.points
        self.nearness = replace(self.nearness, weight=NEAR_WEIGHT)
        if like is not None:
            self.places, self.bones = like.places, like.bones
            self.patches = like.patches and _posed(like.patches.patches, scene)
            return
        assert scene.covariance is not None
        unsure = np.median(np.einsum("fpaa->fp", scene.covariance.of_points()))  # type: ignore[attr-defined]
        least = min((LEAST_DEVIATION * self.radius) ** 2, unsure) + (1e-5 * self.radius) ** 2
        self.places = replace(self.nearness, weight=PLACE_WEIGHT, least_variance=least).fit(scene)
        steadiest = neighbours.nearest_pairs(neighbours.looseness(points, 0.02), PARTNERS)
        ends = np.unique(np.vstack([steadiest, self.skeleton.edges]), axis=0)
        if len(ends):
            self.bones = replace(Pairs.learned(ends, scene, least), weight=BONE_WEIGHT)
        if points.shape[1] >= PATCH_SIZE:
            members = neighbours.nearest_sets(neighbours.looseness(points, 0.1), PATCH_SIZE)
            fullest = np.bincount(self.detections.seen.frame, self.detections.trust).argmax()
            self.patches = _posed(Patches.unlearned(members, points[..., fullest]), scene)
            self.patches.least_variance, self.patches.blend = least, BLEND
            self.patches.fit(scene)


def _posed(patches: Patches, scene: Scene) -> PosedPatches:
    posed = PosedPatches(patches, np.repeat(np.eye(3)[..., None], len(scene.shapes), axis=2))
    posed.weight = PATCH_WEIGHT
    posed.align(scene)
    return posed
