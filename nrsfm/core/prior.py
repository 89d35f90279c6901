"""What a run has learned of its subject, and the named arrays that files keep it in."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np

from nrsfm.core.arrays import Array, checked
from nrsfm.core.errors import InputError


class PatchPrior(NamedTuple):
    """N Gaussians over k points each: (N, k) indices, (N, 3, k) means, (N, 3k, 3k) covariances."""

    members: Array
    mean: Array
    covariance: Array


class PairPrior(NamedTuple):
    """E distances: (E, 2) point indices, (E,) lengths, and their (E,) squared scales."""

    ends: Array
    lengths: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """A prior on aligned shapes of L points, in units of the tracks' rms radius.

    Attributes:
        mean: (L, 3), centred.
        covariance: (3L, 3L), ordered as all x, then all y, then all z.
        noise: standard deviation of a track coordinate, in the same units.
        unknown: arrays of a file that this version has no use for, kept to be written back.
        patches: one entry for each size.
        pairs: the steadiest pairs.
        bones: the pairs that the user has named.
        seen: (P,) booleans: the points of the input that were solved.
        landmarks: (L,) which of those the prior is over.
        perspective: the rms radius over the distance, 0 for an affine camera; negative if the
            prior is the mirror image of the subject.
        names: of the P points. Files keep them with the input.
    """

    mean: Array
    covariance: Array
    noise: float
    unknown: dict[str, Array] = field(default_factory=dict)
    _: KW_ONLY
    patches: tuple[PatchPrior, ...] = ()
    pairs: PairPrior | None = None
    bones: PairPrior | None = None
    seen: Array | None = None
    landmarks: Array | None = None
    perspective: float | None = None
    names: tuple[str, ...] | None = None

    @property
    def local(self) -> dict[str, Array]:
        """All but the whole shape's Gaussian, by names that files put after `prior_local_`."""
        groups: dict[str, PatchPrior | PairPrior | None] = {
            f"patches{patches.members.shape[1]}": patches for patches in self.patches
        }
        arrays = {
            f"{name}_{part}": array
            for name, group in (groups | {"pairs": self.pairs, "bones": self.bones}).items()
            if group is not None
            for part, array in group._asdict().items()
        }
        for name, kind in (("seen", int), ("landmarks", int), ("perspective", float)):
            if (value := getattr(self, name)) is not None:
                arrays[name] = np.ravel(value).astype(kind)
        return self.unknown | arrays


def prior_arrays(prior: ShapePrior) -> dict[str, Array]:
    """All of the prior, by names that files put after `prior_`."""
    local = {f"local_{name}": np.asarray(array) for name, array in prior.local.items()}
    whole = {"mean": prior.mean, "covariance": prior.covariance, "noise": np.array(prior.noise)}
    return whole | local


def prior_from_arrays(arrays: Mapping[str, Array]) -> ShapePrior:
    """The inverse of `prior_arrays`."""
    if lacking := {"mean", "covariance", "noise"} - arrays.keys():
        raise InputError(f"has a prior without 'prior_{min(lacking)}'; add that dataset")
    mean = checked("prior_mean", arrays["mean"], ("points", 3))
    covariance = checked("prior_covariance", arrays["covariance"], (mean.size,) * 2)
    local = {
        name.removeprefix("local_"): a for name, a in arrays.items() if name.startswith("local_")
    }

    def take(name: str, shape: tuple[int | str, ...], below: int | None = None) -> Array:
        """An array of this shape, which holds indices if they have a bound."""
        if name not in local:
            raise InputError(f"has a prior without 'prior_local_{name}'; add that dataset")
        array = checked(f"prior_local_{name}", local.pop(name), shape)
        if below is not None and not np.isin(array, np.arange(below)).all():
            raise InputError(f"prior_local_{name} must hold whole numbers from 0 to {below - 1}")
        return array if below is None else array.astype(np.int64)

    def patches(name: str) -> PatchPrior:
        members = take(f"{name}_members", ("patches", "points"), len(mean))
        sets, size = members.shape
        means = take(f"{name}_mean", (sets, 3, size))
        return PatchPrior(members, means, take(f"{name}_covariance", (sets, 3 * size, 3 * size)))

    def pairs(name: str) -> PairPrior | None:
        if f"{name}_ends" not in local:
            return None
        ends = take(f"{name}_ends", ("pairs", 2), len(mean))
        return PairPrior(ends, *(take(f"{name}_{a}", (len(ends),)) for a in PairPrior._fields[1:]))

    sizes = [found[1] for name in sorted(local) if (found := re.fullmatch("(.+)_members", name))]
    seen = take("seen", ("points",), 2) > 0 if "seen" in local else None
    solved = len(mean) if seen is None else int(seen.sum())
    return ShapePrior(
        mean,
        covariance,
        float(np.ravel(arrays["noise"])[0]),
        local,
        patches=tuple(patches(name) for name in sizes if name.startswith("patches")),
        pairs=pairs("pairs"),
        bones=pairs("bones"),
        seen=seen,
        landmarks=take("landmarks", (len(mean),), solved) if "landmarks" in local else None,
        perspective=float(np.ravel(local.pop("perspective"))[0])
        if "perspective" in local
        else None,
    )
