"""What a run has learned of its subject, and the named arrays that files keep it in."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nrsfm.core.arrays import Array, checked
from nrsfm.core.errors import InputError


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """A Gaussian over aligned shapes of P points, in units of the tracks' rms radius.

    Attributes:
        mean: (P, 3), centred.
        covariance: (3P, 3P), ordered as all x, then all y, then all z.
        noise: standard deviation of a track coordinate, in the same units.
        local: the Gaussians of patches and pairs of points, as arrays by name.
    """

    mean: Array
    covariance: Array
    noise: float
    local: dict[str, Array] = field(default_factory=dict)


def prior_arrays(prior: ShapePrior) -> dict[str, Array]:
    """All of the prior, by names that files put after `prior_`."""
    local = {f"local_{name}": np.asarray(array) for name, array in prior.local.items()}
    return {
        "mean": prior.mean,
        "covariance": prior.covariance,
        "noise": np.array(prior.noise),
        **local,
    }


def prior_from_arrays(arrays: Mapping[str, Array]) -> ShapePrior:
    """The inverse of `prior_arrays`."""
    if lacking := {"mean", "covariance", "noise"} - arrays.keys():
        raise InputError(f"has a prior without 'prior_{min(lacking)}'; add that dataset")
    mean = checked("prior_mean", arrays["mean"], ("points", 3))
    covariance = checked("prior_covariance", arrays["covariance"], (mean.size,) * 2)
    local = {
        name.removeprefix("local_"): a for name, a in arrays.items() if name.startswith("local_")
    }
    return ShapePrior(mean, covariance, float(np.ravel(arrays["noise"])[0]), local)
