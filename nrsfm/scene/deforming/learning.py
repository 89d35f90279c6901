"""EM on one clip, from loose to tight: the whole shape, then its parts, then its motion."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.skeleton import Skeleton
from nrsfm.lowrank.cameras.affine import initial_cameras
from nrsfm.scene.deforming.calibration import calibrate
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.experts import Experts, steadiest_pairs
from nrsfm.scene.deforming.flips import unflip
from nrsfm.scene.deforming.learned import Learned

# Floors of variance at the start of either phase, and at the end of the second.
WHOLE_FLOOR, PART_FLOOR, SETTLED_FLOOR = 3e-3, 3e-4, 3e-6
MOMENTUM = 0.7
# Variance added to a prior on frames that it was not learned on, at first and at last.
FIRST_SLACKS, LAST_SLACK = (3e-4, 3e-5), 3e-6
SHARPNESS = 3.0


@dataclass(frozen=True)
class Freedom:
    """What is unknown about the camera.

    Attributes:
        rotation: the rotations.
        scale: each frame's magnification.
        perspective: |κ| if that is known, 0 for an affine camera; None if it is unknown.
    """

    rotation: bool
    scale: bool
    perspective: float | None


@dataclass(eq=False)
class Learner:
    """A clip and the experts on it.

    Attributes:
        record: called after each iteration with the objective and the change of depth.
        links: (F − 1,) 1 where a frame continues into the next; None if unordered.
        noise_floor: the least variance that the tracks' own errors leave room for.
    """

    clip: Clip
    experts: Experts
    freedom: Freedom
    record: Callable[[float, float], None]
    links: Array | None = None
    noise_floor: float = 0.0
    _last: Array = field(default_factory=lambda: np.zeros(()), init=False)

    def learn_whole(self, iterations: int) -> None:
        """Only the Gaussian of the whole shape, with the cameras held at first."""
        for index, floor in enumerate(np.geomspace(WHOLE_FLOOR, PART_FLOOR, iterations)):
            self.experts.whole.turning = self.freedom.rotation and index >= iterations // 3
            self.iterate(floor, 1.0)
            self._run_ahead(MOMENTUM)

    def learn_parts(self, iterations: int) -> None:
        """Add patches, and later pairs, regrouping them as the depths improve."""
        clip, experts = self.clip, self.experts
        experts.whole.turning = self.freedom.rotation
        for index, floor in enumerate(np.geomspace(PART_FLOOR, SETTLED_FLOOR, iterations)):
            progress = index / iterations
            if index in (0, iterations // 4, iterations // 2):
                self._last = np.where(self.unflip(), -self._last, self._last)
                experts.group_patches(clip.posterior, by_depths=index > 0)
            if index in (iterations // 2, 3 * iterations // 4):
                experts.group_pairs(clip.posterior, floor)
            self.calibrate(floor, sign_open=progress < 0.4)
            self.iterate(floor, SHARPNESS**progress)
            self._run_ahead(MOMENTUM if index < iterations - 3 else 0.0)

    def settle_in(self) -> None:
        """Bring roughly posed frames into the range of experts that were learned on others."""
        for slack in FIRST_SLACKS:
            self.experts.loosen(slack)
            self.iterate(slack, SHARPNESS, learning=False)
            self._rescale()
        self.unflip()

    def refine(self, iterations: int, tolerance: float, learning: bool) -> bool:
        """Iterate at the last floor, with frames linked, until the depths rest; True if they do."""
        settings = self.experts.settings
        linked = settings.temporal and self.links is not None and bool(self.links.any())
        size = np.log(self.clip.gains).mean()
        self.experts.loosen(0.0 if learning else LAST_SLACK)
        for index in range(iterations):
            change = self.iterate(settings.floor, SHARPNESS, learning, linked)
            # What is learned anew shows in the depths only some iterations later.
            if change < tolerance and index >= linked + 3 * learning:
                return True
            self._rescale()
            if learning:
                self._fix_size(size)
        return False

    def unflip(self) -> Array:
        """Mirror the frames whose depths jump to their opposite; returns which (F,) did."""
        if self.links is None or not self.freedom.rotation:
            return np.zeros(len(self.clip.gains), bool)
        flipped = unflip(self.clip, self.experts.whole.rotations[0], self.links)
        if flipped.any():
            for posed in self.experts.local:
                posed.seat(self.clip.posterior)
        return flipped

    def _run_ahead(self, momentum: float) -> None:
        """Carry on along the last step. Plain EM crawls, since it learns its own errors."""
        plain = self.clip.depths / self.clip.gains
        if self._last.ndim:
            self.clip.depths = self.clip.gains * (plain + momentum * (plain - self._last))
        self._last = plain

    def _fix_size(self, size: float = 0.0) -> None:
        """While the prior is being learned, nothing else holds the mean log gain at `size`."""
        self.clip.rescale(np.exp(size - np.log(self.clip.gains).mean()))

    def _rescale(self) -> None:
        if self.freedom.scale and self.experts.pairs is not None:
            calibrate(self.clip, self.experts.pairs, scale=True, perspective=False)

    def calibrate(self, floor: float, sign_open: bool) -> None:
        """Update the gains and κ. A known κ is also left free until its sign has shown."""
        clip, known = self.clip, self.freedom.perspective
        perspective = known is None or (known > 0 and sign_open and self.freedom.rotation)
        if not perspective and known:
            clip.perspective = float(np.copysign(known, clip.perspective))
        if self.freedom.scale or perspective:
            pairs = steadiest_pairs(clip.posterior, 4, floor)
            calibrate(clip, pairs, self.freedom.scale, perspective)
            self._fix_size()

    def iterate(
        self, floor: float, sharpness: float, learning: bool = True, linked: bool = False
    ) -> float:
        """One M-step and one E-step. Returns the change of depth, as `Clip.solve` does."""
        clip, experts = self.clip, self.experts
        floor = max(floor, self.noise_floor)
        posterior = clip.posterior
        experts.follow(posterior)
        if learning:
            # Bones are chosen while the parts are learned, and then held, or they would flicker.
            experts.learn(posterior, floor, with_bones=1 < sharpness < SHARPNESS)
        system = experts.system(posterior, clip.rays, sharpness)
        if linked and self.links is not None:
            moments = None if clip.between is None else (clip.covariance, clip.between)
            experts.link(system, self.links, moments, floor)
        change = clip.solve(system)
        self.record(experts.whole.entropy(), change)
        return change


def first_guess(
    clip: Clip, settings: Learned, known: Array | None, scaled: bool, skeleton: Skeleton | None
) -> Experts:
    """Give `clip` the depths of the one rigid shape that best fits the starting cameras."""
    points = clip.image.T
    rotations, scales = known, np.ones(len(points))
    if rotations is None or scaled:
        found, scales = initial_cameras(points, np.ones(points.shape[:2]), scaled=scaled)
        rotations = found if known is None else known
    assert rotations is not None
    clip.gains = np.exp(np.log(scales).mean()) / scales
    rows = rotations[:, :2].reshape(-1, 3)
    seen = (clip.gains * clip.image).transpose(2, 0, 1).reshape(len(rows), -1)
    # The ridge keeps the shape from growing deep where the cameras barely turn.
    shape = np.linalg.solve(rows.T @ rows + 1e-3 * len(points) * np.eye(3), rows.T @ seen)
    clip.depths = shape.T @ rotations[:, 2].T
    frames_last = np.ascontiguousarray(rotations.transpose(1, 2, 0))
    return Experts.unlearned(settings, clip.posterior, frames_last, skeleton)
