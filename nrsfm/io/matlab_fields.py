"""The native fields as MATLAB users expect them: interleaved rows, and indices from 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm.arrays import Array
from nrsfm.errors import InputError
from nrsfm.io.layouts import Reading

_RENAMED = {"tracks": "W", "edges": "list", "intrinsics": "K", "matrix": "M"}
_INTERLEAVED = {"tracks": 2, "reprojection": 2, "shapes": 3, "truth": 3, "input_truth": 3}
_FROM_ONE = ("edges", "symmetry", "frame_indices")
_VECTORS = ("scales", "input_scales", "edge_lengths", "frame_indices")
_MAX_VARIABLE_BYTES = 2**31 - 256


def write_mat(fields: Mapping[str, Any], path: Path) -> None:
    """Write a MAT file of version 5, which MATLAB, GNU Octave and SciPy all read."""
    from scipy.io import savemat

    variables = _to_matlab(fields)
    for name, value in variables.items():
        if getattr(value, "nbytes", 0) > _MAX_VARIABLE_BYTES:
            raise InputError(f"{name} is past the 2 GB that a MAT variable holds; write .h5")
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column", long_field_names=True)


def from_matlab(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The native fields in a MAT file that `write_mat` wrote."""
    originals = {new: old for old, new in _names(variables).items()}
    fields = {originals.get(name, name): value for name, value in variables.items()}
    for name, value in fields.items():
        if name in _INTERLEAVED:
            value = Reading("interleaved", _size(name, fields)).arranged(value)
        if name in _FROM_ONE:
            value = value.astype(float) - 1
        is_vector = name in _VECTORS or (name.startswith("prior_local") and value.shape[1:] == (1,))
        fields[name] = value.ravel() if is_vector else value
    return fields


def _to_matlab(fields: Mapping[str, Any]) -> dict[str, Any]:
    names = _names(fields)
    variables = {}
    for name, value in fields.items():
        if name in _INTERLEAVED:
            value = interleaved(value)
        elif name in _FROM_ONE:
            value = value + 1.0
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
            value = value.astype(object)
        variables[names.get(name, name)] = value
    if "rotations" in fields:
        variables["Rs"] = fields["rotations"][:, :2].reshape(-1, 3)
    return variables


def interleaved(points: Array) -> Array:
    """(size·F, P) with rows x1, y1, (z1,) x2, ..., from (F, P, size)."""
    return points.swapaxes(1, 2).reshape(-1, points.shape[1])


def _names(fields: Mapping[str, Any]) -> dict[str, str]:
    """S is the 3D shape that the file is about: the truth of tracks, or a result's estimate."""
    return {**_RENAMED, "shapes" if "reprojection" in fields else "truth": "S"}


def _size(name: str, fields: Mapping[str, Any]) -> int:
    """The tracks that come with a completion may be 3D."""
    return int(np.ravel(fields.get("point_size", _INTERLEAVED[name]))[0])
