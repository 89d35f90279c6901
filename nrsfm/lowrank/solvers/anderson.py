"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011), with a safeguard."""

import numpy as np

from nrsfm.core.arrays import Array


class Anderson:
    """Mixes the last few images of a map so that their residuals cancel as far as they can.

    Attributes:
        depth: how many steps it remembers; 0 leaves the iteration as it is.
    """

    def __init__(self, depth: int, size: int) -> None:
        self.depth = depth
        self._image_changes = np.empty((depth, size))
        self._residual_changes = np.empty((depth, size))
        self._gram = np.zeros((depth, depth))
        self._overlaps = np.zeros(depth)
        self._spans = np.zeros(depth)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the map has changed."""
        self._count = 0
        self._last: tuple[Array, Array] | None = None
        self._least = self._merit = np.inf

    def next(self, image: Array, residual: Array, merit: float = 0.0) -> Array:
        """The next point, from the map's image of this one and `residual` = image − point.

        A mixture is undone if it raised the residual much, or the point's `merit` at all. Without
        a merit, saddle points attract the method as much as minima do.
        """
        if self.depth == 0:
            return image
        last, residual = self._last, residual.ravel()
        size = float(residual @ residual)
        harmed, self._merit = size > 2 * self._least or merit > self._merit, merit
        if last is not None and self._count and harmed:
            # The mixture did harm: go on from the last plain image instead.
            self._count, self._last = 0, None
            return last[0]
        self._last, self._least = (image, residual), min(size, self._least)
        if last is None:
            return image
        slot, self._count = self._count % self.depth, self._count + 1
        used = min(self._count, self.depth)
        np.subtract(image.ravel(), last[0].ravel(), out=self._image_changes[slot])
        np.subtract(residual, last[1], out=self._residual_changes[slot])
        changes = self._residual_changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        # The changes' products with the residual, updated without another pass over them.
        self._overlaps[:used] += gram[slot]
        self._overlaps[slot] = changes[slot] @ residual
        # Long steps that barely change the residual must not be multiplied (Fu et al. 2020).
        self._spans[slot] = self._image_changes[slot] @ self._image_changes[slot]
        ridge = 1e-7 * (np.trace(gram) + self._spans[:used].sum()) + np.finfo(float).tiny
        mixture = np.linalg.solve(gram + ridge * np.eye(used), self._overlaps[:used])
        return image - (mixture @ self._image_changes[:used]).reshape(image.shape)
