"""The scene model: cameras, the points that they film, and the interface of an objective's terms.

A method is a list of factors, whose costs add up to twice a negative log-probability, and a system
of normal equations, which says what is free. One camera or six, moving or fixed, differ in no more.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.lenses import Lens
from nrsfm.geometry.rotations import rotation_from_vector

State = TypeVar("State", contravariant=True)


@dataclass(frozen=True)
class Clock:
    """A camera's frame f shows the scene's frame `rate * f + offset`."""

    offset: float = 0.0
    rate: float = 1.0


@dataclass(frozen=True, eq=False)
class Camera:
    """A lens with a pose for each frame. One pose is a tripod.

    The world's points are (..., 3), or (..., 4) homogeneous if some may be very far.

    Attributes:
        size: how many numbers a step of one pose has.
        rotations: (1 or F, 3, 3) from the world to the camera.
        translations: (1 or F, 3).
    """

    size: ClassVar[int] = 6

    lens: Lens
    rotations: Array = field(default_factory=lambda: np.eye(3)[None])
    translations: Array = field(default_factory=lambda: np.zeros((1, 3)))
    clock: Clock = Clock()

    @property
    def centres(self) -> Array:
        """(1 or F, 3): where it stands in the world."""
        return -np.einsum("fab,fa->fb", self.rotations, self.translations)

    def turned(self, points: Array, frames: Array | None = None) -> Array:
        """(..., 3) world points in the camera's axes. One that moves needs their (...) frames."""
        if len(self.rotations) == 1:
            return points[..., :3] @ self.rotations[0].T
        return np.einsum("...ab,...b->...a", self.rotations[frames], points[..., :3])

    def seen(self, points: Array, frames: Array | None = None) -> Array:
        """The same points in the camera's frame."""
        return self.turned(points, frames) + self.shifts(points, frames)

    def shifts(self, points: Array, frames: Array | None = None) -> Array:
        """What the translation adds to the turned points."""
        shifts = self.translations[self._poses(frames)]
        return shifts if points.shape[-1] == 3 else shifts * points[..., 3:]

    def image(self, points: Array, frames: Array | None = None) -> Array:
        """(..., 2): where they appear."""
        return self.lens.image(self.seen(points, frames))

    def moved(self, steps: Array) -> Self:
        """After (1 or F, 6) steps: a rotation vector about the world's origin, then a shift."""
        rotations = rotation_from_vector(steps[:, :3]) @ self.rotations
        return replace(self, rotations=rotations, translations=self.translations + steps[:, 3:])

    def pose_slopes(self, points: Array, turned: Array, slopes: Array) -> Array:
        """(N, 2, size) derivatives of the image by those steps, from N world points, the same
        `turned`, and the image's (N, 2, 3) derivatives by the points seen."""
        by_shift = slopes if points.shape[1] == 3 else slopes * points[:, 3:, None]
        return np.concatenate([np.cross(turned[:, None], slopes), by_shift], axis=2)

    def _poses(self, frames: Array | None) -> Any:
        return 0 if len(self.rotations) == 1 else frames


class Covariance(Protocol):
    """How unsure a posterior is of the points, in the forms that factors learn from."""

    def of_sets(self, members: Array, rotations: Array) -> Array:
        """(N, 3k, 3k) for (N, k) sets of points, summed over frames. Each set is seen in axes of
        its own, whose (N, 3, 3, F) rotations lead to the scene's. All x come first, then y, z."""

    def of_distances(self, ends: Array, directions: Array) -> Array:
        """(E, F) for the distances of (E, 2) pairs, which lie along (3, E, F) unit directions."""


@dataclass(frozen=True, eq=False)
class Scene:
    """Attributes:
    shapes: (F, P, 3) the subjects' points, or (1, P, 3 or 4) if they stand still.
    cameras: none if the points are given in the one camera's own frame.
    covariance: of the points, if the scene is a posterior's mean; none for 3D data.
    """

    shapes: Array
    cameras: tuple[Camera, ...] = ()
    covariance: Covariance | None = None

    @property
    def points(self) -> Array:
        """(3, P, F): the shapes with the frame axis last."""
        return self.shapes.T


class System(Protocol):
    """Normal equations of a step, to which each factor adds half its gradient and curvature.

    Every system takes these two forms. One whose points are wholly free takes more.
    """

    def add_sets(self, members: Array, rotations: Array, precision: Array, pulls: Array) -> None:
        """Gaussians of (N, 3k, 3k) precision, on sets as in `Covariance.of_sets`. The (N, 3, k, F)
        pulls are the precision times the deviations."""

    def add_distances(self, ends: Array, directions: Array, weights: Array, errors: Array) -> None:
        """Σ weight · error² on (E, F) distances as in `Covariance.of_distances`."""


class Factor(Protocol[State]):
    """One term of the objective: a measurement, or a prior.

    Its state is a `Scene`, or a smaller form of one in which less is free. One whose own
    parameters come from the data, such as lengths and variances, also has `fit`, its M-step.
    """

    def cost(self, scene: State) -> float:
        """Twice its negative log-probability, up to a constant."""

    def linearize(self, scene: State, system: Any) -> None:
        """Add its share to a `System`."""
