"""What `nrsfm learn` makes of 3D motion, and the named arrays that files keep it in."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, checked
from nrsfm.core.errors import InputError

# Directions in which the errors of all depths go together, beside each branch's own error.
RANK = 3


@dataclass(frozen=True, eq=False)
class PosePrior:
    """How deep each of P points lies, and how surely, given one image of them.

    A network is a tuple of matrices, each with its biases as the last row.

    Attributes:
        point_names: P strings, if the points had names.
        branches: (P − 1, 2) a tree of the pairs that best keep their length, each as parent and
            child, with parents first.
        lengths: (P − 1,) of the branches, in rms radii.
        depth_network: from an image and the camera's elevation to a Gaussian of the depths.
        up_network: from an image to the subject's up.
        upright: whether that is the vertical, or only the axis that the subject turns about.
        report: what it was learned from, and its error on held-out frames; JSON values only.
    """

    point_names: tuple[str, ...] | None
    branches: Array
    lengths: Array
    depth_network: tuple[Array, ...]
    up_network: tuple[Array, ...]
    upright: bool
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return len(self.branches) + 1


def network_ends(points: int) -> dict[str, tuple[int, int]]:
    """How many numbers go into each network, and how many come out."""
    return {
        "depth_network": (3 * points + 3, points + (points - 1) * (1 + RANK)),
        "up_network": (3 * points + 1, 3),
    }


def pose_prior_arrays(prior: PosePrior) -> dict[str, Array]:
    """All of the prior, by the names that files use."""
    arrays = {name: np.asarray(getattr(prior, name)) for name in ("branches", "lengths")}
    arrays |= {"upright": np.array([int(prior.upright)])}
    arrays["report"] = np.array([json.dumps(prior.report)])
    if prior.point_names is not None:
        arrays["point_names"] = np.array(prior.point_names)
    for name in network_ends(prior.points):
        layers = enumerate(getattr(prior, name))
        arrays |= {f"{name}_{index}": layer.astype(np.float16) for index, layer in layers}
    return arrays


def pose_prior_from_arrays(arrays: Mapping[str, Array]) -> PosePrior:
    """The inverse of `pose_prior_arrays`, with every array checked."""
    try:
        branches = _checked_tree(arrays["branches"])
        count = len(branches) + 1
        lengths = _finite(arrays, "lengths", (count - 1,))
        networks = [_network(arrays, name, *ends) for name, ends in network_ends(count).items()]
        names = arrays.get("point_names")
        words = None if names is None else tuple(map(str, names.tolist()))
        report = dict(json.loads(arrays["report"].item()))
        if (lengths <= 0).any() or (words is not None and len(words) != count):
            raise ValueError
        upright = bool(arrays["upright"].item())
    except KeyError as error:
        raise InputError(f"is a prior without {error}; make it again with nrsfm learn") from None
    except (InputError, ValueError, TypeError, AttributeError):
        raise InputError("is a damaged prior; make it again with nrsfm learn") from None
    return PosePrior(words, branches, lengths, networks[0], networks[1], upright, report)


def _finite(arrays: Mapping[str, Array], name: str, shape: tuple[int | str, ...]) -> Array:
    values = checked(name, arrays[name], shape)
    if np.isnan(values).any():
        raise ValueError
    return values


def _checked_tree(branches: Array) -> Array:
    pairs = checked("branches", branches, ("branches", 2)).tolist()
    order = [pairs[0][0], *(child for _, child in pairs)] if pairs else [-1]
    if sorted(order) != list(range(len(order))):
        raise ValueError
    if any(parent not in order[: index + 1] for index, (parent, _) in enumerate(pairs)):
        raise ValueError
    return np.array(pairs, int)


def _network(arrays: Mapping[str, Array], name: str, takes: int, gives: int) -> tuple[Array, ...]:
    layers = [_finite(arrays, f"{name}_0", (takes + 1, "width"))]
    width = layers[0].shape[1]
    while f"{name}_{len(layers) + 1}" in arrays:
        layers.append(_finite(arrays, f"{name}_{len(layers)}", (width + 1, width)))
    layers.append(_finite(arrays, f"{name}_{len(layers)}", (width + 1, gives)))
    if len(layers) % 2:
        raise ValueError
    return tuple(layer.astype(np.float32) for layer in layers)
