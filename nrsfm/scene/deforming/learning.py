"""EM on one clip, from loose to tight: the whole shape, then its parts, then its motion."""

from dataclasses import dataclass, field

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.cameras.affine import initial_cameras
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.mirrors import unflip
from nrsfm.scene.deforming.objective import Motion, Objective, steadiest_pairs
from nrsfm.scene.deforming.settings import Learned
from nrsfm.scene.factors.pairs import Pairs, Spans
from nrsfm.scene.systems.depths import DepthSystem

# Variances added in every direction, as each phase starts and the second ends. Larger ones let EM
# leave a poor start, and blur detail. A prior is loosened by the same on frames that are new to it.
WHOLE_RIDGE, PART_RIDGE, SETTLED_RIDGE = 3e-3, 3e-4, 3e-6
# How far a step is carried on. EM crawls with less, and the loose first phase swings with more.
MOMENTUM, FIRST_MOMENTUM = 0.85, 0.7
# The Gaussians' weights sum to 1 at first and to this at last: more sharpens the result, and makes
# EM hold on to its errors.
LAST_WEIGHT = 2.5
# Of a log distance or of κ: a longer step is quicker, and overshoots while the depths are rough.
LARGEST_STEP = 0.1
# No point comes nearer than this share of the distance to the centre.
NEAREST = 0.2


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
    """A clip and the objective on it.

    Attributes:
        monitor: records each iteration's objective and change of depth.
        continuity: (F − 1,) 1 where a frame continues into the next; None if unordered.
        least_variance: the least variance that the tracks' own errors leave room for.
    """

    clip: Clip
    objective: Objective
    freedom: Freedom
    monitor: Monitor
    continuity: Array | None = None
    least_variance: float = 0.0
    _last: Array | None = field(default=None, init=False)

    def learn_whole(self, iterations: int) -> None:
        """Only the Gaussian of the whole shape, with the cameras held at first."""
        for index, ridge in enumerate(np.geomspace(WHOLE_RIDGE, PART_RIDGE, iterations)):
            self.objective.whole.turning = self.freedom.rotation and index >= iterations // 3
            self.iterate(ridge, 1.0)
            self._run_ahead(FIRST_MOMENTUM)

    def learn_parts(self, iterations: int, some: slice = slice(None)) -> None:
        """Add patches, and halfway pairs and bones, regrouping them as the depths improve.

        Only `some` of the iterations are made.
        """
        clip, objective = self.clip, self.objective
        objective.whole.turning = self.freedom.rotation
        ridges = np.geomspace(PART_RIDGE, SETTLED_RIDGE, iterations)
        for index in range(iterations)[some]:
            ridge, progress = ridges[index], index / iterations
            if index in (0, iterations // 4, iterations // 2):
                flipped = self.unflip()
                self._last = None if self._last is None else self._last * (1 - 2 * flipped)
                objective.group_patches(clip.posterior, by_depths=index > 0)
            if index in (iterations // 2, 3 * iterations // 4):
                objective.group_pairs(clip.posterior, ridge)
            self.calibrate(ridge, sign_open=progress < 0.4)
            if (index - iterations // 2) % 2 == 0:
                least = max(ridge, self.least_variance)
                objective.find_bones(clip.posterior, clip.image_variances, least)
            self.iterate(
                ridge, LAST_WEIGHT ** ((1 + progress) / 2), weighing=index == 3 * iterations // 4
            )
            self._run_ahead(MOMENTUM if index < iterations - 3 else 0.0)

    def learn_linear(self, iterations: int, total: float) -> None:
        """Tighten the Gaussian of the whole shape, with no other term."""
        for index, ridge in enumerate(np.geomspace(PART_RIDGE, SETTLED_RIDGE, iterations)):
            self._rescale()
            self._fix_size()
            self.iterate(ridge, total)
            self._run_ahead(FIRST_MOMENTUM if index < iterations - 3 else 0.0)

    def settle_in(self) -> None:
        """Bring roughly posed frames into the range of a prior that was learned on others."""
        for slack in (PART_RIDGE, PART_RIDGE / 10):
            self.objective.loosen(slack)
            self.iterate(slack, LAST_WEIGHT, learning=False)
            self._rescale()
        self.unflip()

    def refine(self, iterations: int, tolerance: float, learning: bool) -> bool:
        """Iterate at the last ridge, with the motion, until the depths rest; True if they do."""
        settings = self.objective.settings
        temporal = settings.temporal and self.continuity is not None and bool(self.continuity.any())
        if temporal and self.continuity is not None:
            self.objective.motion = Motion(self.objective.whole, self.continuity)
        size = np.log(self.clip.distances).mean()
        self.objective.loosen(0.0 if learning else SETTLED_RIDGE)
        for index in range(iterations):
            change = self.iterate(settings.floor, LAST_WEIGHT, learning, learning and index == 0)
            # What is learned anew shows in the depths only some iterations later.
            if change < tolerance and index >= temporal + 3 * learning:
                return True
            self._rescale()
            if learning:
                self._fix_size(size)
                # Only at first, or a frame that swings between two poses would never rest.
                self._run_ahead(MOMENTUM if index < min(4, iterations - 1) else 0.0)
        return False

    def unflip(self) -> Array:
        """Mirror the frames whose depths jump to their opposite; returns which (F,) did."""
        if self.continuity is None or not self.freedom.rotation:
            return np.zeros(len(self.clip.distances), bool)
        flipped = unflip(self.clip, self.objective.whole.rotations[0], self.continuity)
        if flipped.any():
            for posed in self.objective.local:
                posed.align(self.clip.posterior)
        return flipped

    def _run_ahead(self, momentum: float) -> None:
        """Carry on along the last step. Plain EM crawls, since it learns its own errors."""
        plain = self.clip.depths / self.clip.distances
        if self._last is not None:
            self.clip.depths = self.clip.distances * (plain + momentum * (plain - self._last))
        self._last = plain

    def _fix_size(self, size: float = 0.0) -> None:
        """While the prior is being learned, nothing else holds the mean log distance at `size`."""
        self.clip.rescale(np.exp(size - np.log(self.clip.distances).mean()))

    def _rescale(self) -> None:
        """By the pairs, or by the mean shape if the subject has no parts that keep their size."""
        objective, whole = self.objective, self.objective.whole
        if self.freedom.scale and objective.pairs is not None:
            _calibrate(self.clip, objective.pairs, scale=True, perspective=False)
        elif self.freedom.scale and not objective.local:
            whole.follow(self.clip.posterior)
            mean = whole.patches.mean[0]
            sizes = np.einsum("akf,ak->f", whole.aligned[0], mean) / np.vdot(mean, mean)
            self.clip.rescale(1 / np.clip(sizes, np.exp(-LARGEST_STEP), np.exp(LARGEST_STEP)))

    def calibrate(self, ridge: float, sign_open: bool) -> None:
        """Update the distances and κ. A known κ is also left free until its sign has shown."""
        clip, known = self.clip, self.freedom.perspective
        perspective = known is None or (known > 0 and sign_open and self.freedom.rotation)
        if not perspective and known:
            clip.perspective = float(np.copysign(known, clip.perspective))
        if self.freedom.scale or perspective:
            pairs = steadiest_pairs(clip.posterior, 4, ridge)
            _calibrate(clip, pairs, self.freedom.scale, perspective)
            self._fix_size()

    def iterate(
        self, ridge: float, total: float, learning: bool = True, weighing: bool = False
    ) -> float:
        """One M-step and one E-step. Returns the change of depth, as `Clip.solve` does."""
        clip, objective = self.clip, self.objective
        ridge = max(ridge, self.least_variance)
        posterior = clip.posterior
        objective.follow(posterior)
        if learning:
            objective.fit(posterior, ridge)
        if weighing:
            objective.weigh()
        if objective.motion is not None:
            objective.motion.ridge = 0.1 * ridge
            objective.motion.fit(posterior)
        system = DepthSystem.empty(clip.rays, *clip.depths.shape)
        for factor in objective.factors(total):
            factor.linearize(posterior, system)
        change = clip.solve(system)
        # After an M-step the expected costs are constant, so the Gaussians' volumes say it all.
        value = sum(posed.log_volume() for posed in (objective.whole, *objective.local))
        self.monitor.record(value / total / len(clip.depths), change=change)
        return change


def first_guess(
    clip: Clip, settings: Learned, known: Array | None, scaled: bool, skeleton: Skeleton | None
) -> Objective:
    """Give `clip` the depths of the one rigid shape that best fits the starting cameras."""
    points = clip.image.T
    rotations, scales = known, np.ones(len(points))
    if rotations is None or scaled:
        found, scales = initial_cameras(points, np.ones(points.shape[:2]), scaled=scaled)
        rotations = found if known is None else known
    assert rotations is not None
    clip.distances = np.exp(np.log(scales).mean()) / scales
    rows = rotations[:, :2].reshape(-1, 3)
    seen = (clip.distances * clip.image).transpose(2, 0, 1).reshape(len(rows), -1)
    # The ridge keeps the shape from growing deep where the cameras barely turn.
    shape = np.linalg.solve(rows.T @ rows + 1e-3 * len(points) * np.eye(3), rows.T @ seen)
    clip.depths = shape.T @ rotations[:, 2].T
    frames_last = np.ascontiguousarray(rotations.transpose(1, 2, 0))
    return Objective.unlearned(settings, clip.posterior, frames_last, skeleton)


def _calibrate(clip: Clip, pairs: Pairs, scale: bool, perspective: bool) -> None:
    """One Gauss-Newton step on the distances if `scale`, and on κ if `perspective`.

    They are read from the pairs alone. A Gaussian would absorb a zoom as one more way to deform,
    and fitting each frame to the mean shape would take a crouch for a step backwards.
    """
    spans = Spans.of(pairs.ends, clip.posterior)
    weights = pairs.precisions(spans)
    lengths = pairs.lengths[:, None]
    errors = spans.lengths - lengths
    if perspective:
        first, second = pairs.ends.T
        shifts = clip.slants * clip.depths
        slopes = (spans.directions[:2] * (shifts[:, first] - shifts[:, second])).sum(0)
        # Only the part that no change of the lengths or distances could give.
        for _ in range(3):
            slopes -= np.average(slopes, axis=1, weights=weights)[:, None]
            if scale:
                slopes -= (
                    lengths * (weights * slopes * lengths).sum(0) / (weights * lengths**2).sum(0)
                )
        step = -(weights * slopes * errors).sum() / ((weights * slopes**2).sum() + 1e-9)
        limit = (1 - NEAREST) / max(np.abs(clip.depths / clip.distances).max(), 1.0)
        changed = clip.perspective + np.clip(step, -LARGEST_STEP, LARGEST_STEP)
        clip.perspective = float(np.clip(changed, -limit, limit))
    if scale:
        excess = (weights * errors * lengths).sum(0) / (weights * lengths**2).sum(0)
        clip.rescale(np.exp(-np.clip(excess, -LARGEST_STEP, LARGEST_STEP)))
