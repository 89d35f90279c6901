"""A deforming shape seen by a pinhole camera, with each point's depth along its ray unknown."""

from dataclasses import dataclass, replace

from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import DataTerm, Offer, Problem, setting
from nrsfm.core.summary import Monitor
from nrsfm.geometry.resection import centred_intrinsics
from nrsfm.geometry.views import Views


@dataclass(frozen=True, eq=False)
class PinholeTerm(DataTerm):
    views: Views
    previous: Estimate


@dataclass(frozen=True, kw_only=True)
class Pinhole(Problem):
    """A deforming shape seen by a pinhole camera, whose focal length may be unknown."""

    name = "pinhole"
    command = "reconstruct"

    focal: float | None = setting(
        None, "Focal length for an input without intrinsics, in its units; null estimates it.", gt=0
    )
    principal_point: tuple[float, float] | None = setting(
        None, "Principal point for an input without intrinsics; null takes the tracks' middle."
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.VIEWS})

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> PinholeTerm:
        intrinsics = data.intrinsics
        if intrinsics is None:
            pixels = data.tracks[data.visible]
            stand_in = float(pixels.std(axis=0).max())
            intrinsics = centred_intrinsics(pixels, self.focal or stand_in, self.principal_point)
        known = data.intrinsics is not None or self.focal is not None
        views = replace(Views.of(data, intrinsics, scaled=True), focal_known=known)
        return PinholeTerm(views, estimate)
