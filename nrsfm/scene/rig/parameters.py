"""What a rig's adjustment may change of each camera, and the priors on unknown lenses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Camera

# A camera's parameters: a turn, a shift, the five of its lens, and its clock's offset.
TURN, POSE, LENS, CENTRE = slice(3), slice(6), slice(6, 11), slice(7, 9)
FOCAL, K1, OFFSET, WIDTH = 6, 9, 11, 12
# Standard deviations of a lens's parameters about the guess, with the principal point's as a share
# of the focal length. Cameras with one image size are often of one make, and then differ by less.
LENS_SPREAD = np.array([0.7, 0.01, 0.01, 0.15, 0.05])
UNKNOWN_CENTRE = 0.1
SAME_MAKE = np.array([0.07, 0.02, 0.02, 0.04, 0.02])


@dataclass(frozen=True, eq=False)
class Freedom:
    """What is to be found, and what is believed of it.

    Attributes:
        free: (C, WIDTH) booleans.
        guesses: (C, 5) the lenses' parameters that the priors centre on.
        sizes: (C, 2) of the images, NaN where unknown.
    """

    free: Array
    guesses: Array
    sizes: Array

    def cameras(self, which: Sequence[int]) -> "Freedom":
        return Freedom(*(part[list(which)] for part in (self.free, self.guesses, self.sizes)))

    def only(self, *parameters: slice | int) -> "Freedom":
        kept = np.zeros(WIDTH, bool)
        for each in parameters:
            kept[each] = True
        return replace(self, free=self.free & kept)

    def priors(self) -> tuple[Array, Array]:
        """A (R, 5C) and b (R,), for which A θ − b are standard errors of all lenses' θ."""
        count, free = len(self.free), self.free[:, LENS]
        spreads = np.tile(LENS_SPREAD, (count, 1))
        spreads[np.isnan(self.sizes[:, 0]), 1:3] = UNKNOWN_CENTRE
        pixels = np.where([0, 1, 1, 0, 0], np.exp(self.guesses[:, :1]), 1.0)
        spreads *= pixels
        each = np.eye(5 * count).reshape(count, 5, -1)
        rows, targets = [(each / spreads[..., None])[free]], (self.guesses / spreads)[free]
        makes = np.nan_to_num(np.sort(self.sizes, axis=1))
        for a, b in combinations(range(count), 2):
            if (makes[a] == makes[b]).all():
                others = np.sqrt((makes == makes[a]).all(axis=1).sum() / 2)
                # A known size has already placed the principal point, upright or on its side.
                tied = free[a] & free[b] & ~(np.array([0, 1, 1, 0, 0], bool) & makes[a].any())
                rows.append(((each[a] - each[b]) / (others * SAME_MAKE * pixels[a])[:, None])[tied])
        matrix = np.concatenate(rows)
        return matrix, np.pad(targets, (0, len(matrix) - len(targets)))


def lens_parameters(cameras: Sequence[Camera]) -> Array:
    """(C, 5) in the order of a `Pinhole`'s steps."""
    lenses: list[Any] = [camera.lens for camera in cameras]
    return np.array(
        [[np.log(abs(k.intrinsics[0, 0])), *k.intrinsics[:2, 2], *k.distortion[:2]] for k in lenses]
    )


def stepped(camera: Camera, step: Array) -> Camera:
    """After a (WIDTH,) step. A longer lens also moves back, so the subject's image stays."""
    step[FOCAL] = np.clip(step[FOCAL], -1, 1)
    camera = camera.moved(step[None, POSE])
    return replace(
        camera,
        translations=camera.translations * [1.0, 1.0, np.exp(step[FOCAL])],
        lens=camera.lens.moved(step[LENS]) if step[LENS].any() else camera.lens,
        clock=replace(camera.clock, offset=camera.clock.offset + step[OFFSET]),
    )
