"""The learned prior: Gaussians over the shape, its parts and its motion, fitted to the tracks."""

from dataclasses import dataclass

from nrsfm.core.errors import InputError
from nrsfm.core.parts import Offer, Regularizer, setting


@dataclass(frozen=True, kw_only=True)
class Learned(Regularizer):
    """A prior on shapes that is learned from the tracks themselves, and needs no rank or weight.

    It is a product of experts, all in `shape_prior`: one Gaussian for the whole shape, one for
    each small patch of points, Student-t terms for pairs that keep their distance, and a Gaussian
    for the change from frame to frame.
    """

    name = "learned"
    offers = frozenset({Offer.MOMENTS})

    patches: tuple[int, ...] = setting(
        (5, 10), "Sizes of the local patches, in points; [] leaves only the whole shape."
    )
    pairs: int = setting(4, "Steadiest partners of each point that get a distance term.", ge=0)
    temporal: bool = setting(True, "Link neighbouring frames, if they are in time order.")
    skeleton: bool = setting(True, "Use the input's edges, their lengths and symmetry.")
    blend: float = setting(
        0.03, "Share of the whole shape's covariance that is averaged over rotations.", ge=0, le=1
    )
    floor: float = setting(
        3e-7,
        "Least variance in any direction, as a share of the squared rms radius.",
        gt=0,
        le=1e-2,
    )

    def __post_init__(self) -> None:
        if any(size < 3 for size in self.patches):
            raise InputError("a patch needs at least 3 points; raise the sizes in patches")
