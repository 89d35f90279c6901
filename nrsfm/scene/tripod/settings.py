"""The problem and the regularizer of the stage for one camera."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import DataTerm, Offer, Problem, Regularizer, setting
from nrsfm.core.summary import Monitor
from nrsfm.geometry.resection import centred_intrinsics
from nrsfm.geometry.views import Views
from nrsfm.scene.deforming.short_tracks import short_life
from nrsfm.scene.tripod.sides import mend_all

# Where not even the image's size is known: the distance in radii, and in widths of the tracks.
USUAL_RADII, USUAL_WIDTHS = 12.0, 1.5


@dataclass(frozen=True, eq=False)
class OneCameraTerm(DataTerm):
    """Attributes:
    views: through a pinhole, which is a usual one unless `lens` is known.
    lens: where its focal length is from.
    data: without the (F, P) `faulty` observations.
    """

    views: Views
    lens: Literal["given", "estimated", "assumed"]
    fixed: bool
    data: Tracks
    faulty: Array
    previous: Estimate


@dataclass(frozen=True, kw_only=True)
class OneCamera(Problem):
    """A deforming subject in one view, with each point's distance along its ray unknown."""

    name = "one-camera"
    command = "reconstruct"

    fixed: bool = setting(
        False, "The camera stands still, so the shapes follow a path through an upright world."
    )
    earlier_focal: bool = setting(
        False, "For an input without intrinsics, trust those that an earlier stage estimated."
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.RAYS})

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> OneCameraTerm:
        lens: Literal["given", "estimated", "assumed"]
        if data.intrinsics is not None:
            lens, intrinsics = "given", data.intrinsics
        elif self.earlier_focal and estimate.intrinsics is not None:
            lens, intrinsics = "estimated", estimate.intrinsics
        else:
            lens, intrinsics = "assumed", usual_intrinsics(data)
        check_lasting(data)
        mended = mend_all(data)
        for line in mended.notes:
            monitor.note(line)
        for line in mended.warnings:
            monitor.warn(line)
        views = Views.of(mended.data, intrinsics, scaled=True)
        return OneCameraTerm(views, lens, self.fixed, mended.data, mended.faulty, estimate)


@dataclass(frozen=True, kw_only=True)
class DepthPrior(Regularizer):
    """A Gaussian on each frame's depths, beside steady bones and smooth motion.

    Its mean is a pose prior's. Without one, it is flat but for what the tracks support of an
    earlier stage's depths, and of a plane that the subject moves in.
    """

    name = "depth-prior"
    offers = frozenset({Offer.DEPTHS})

    poses: Literal["none", "human", "given"] = setting(
        "none", "The pose prior: the shipped one for people, or the file of --prior."
    )
    bones: float = setting(1.0, "Weight of the terms on pairs that keep their length.", gt=0)
    motion: float = setting(1.0, "Weight of the terms on speed and acceleration in depth.", ge=0)


def check_lasting(data: Tracks) -> None:
    if short_life(data.visible) is not None:
        raise InputError(
            "its tracks come and go, and a fixed camera or a pose prior needs points that last; "
            "drop --fixed-camera and --prior"
        )


def usual_intrinsics(data: Tracks) -> Array:
    """(3, 3) of a lens that takes in 53° along the image's longer side, as many do."""
    pixels = data.tracks[data.visible]
    if data.image_size is not None:
        return centred_intrinsics(pixels, data.image_size.max(), data.image_size / 2)
    width = np.ptp(np.quantile(pixels, [0.01, 0.99], axis=0), axis=0).max()
    return centred_intrinsics(pixels, max(USUAL_RADII * Views.of(data).unit, USUAL_WIDTHS * width))
