"""Arrays of four axes: the tracks of several cameras, or of several individuals."""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.inference import named_arrays
from nrsfm.io.inference.choosing import choose_variable, is_truth, unbatched
from nrsfm.io.inference.layouts import shape_text
from nrsfm.io.limits import MAX_CAMERAS
from nrsfm.io.poses.gathering import Poses, gather
from nrsfm.io.request import Request
from nrsfm.io.variables import Variables, is_numeric, leaf, named
from nrsfm.io.views import Views, read_views

_OF_A_CAMERA = ("intrinsics", "k", "camera_matrix", "distortion", "rotations", "image_size")


def matches(variables: Variables, request: Request) -> bool:
    value = variables[choose_variable(variables, request)]
    return is_numeric(value) and unbatched(value).ndim == 4


def read(variables: Variables, request: Request) -> Tracks | Views:
    """The extra axis is the shortest that holds no coordinates: cameras if it is the first."""
    name = choose_variable(variables, request)
    shape = unbatched(variables[name]).shape
    coordinates = next((axis for axis in (3, 2, 1, 0) if shape[axis] in (2, 3, 4)), None)
    if shape[2:] in ((2, 2), (3, 2), (2, 3), (2, 4), (3, 4)) and shape[1] > 4:
        coordinates = 2
    extra = min((axis for axis in range(4) if axis != coordinates), key=shape.__getitem__)
    count = shape[extra]
    if coordinates is None or count > MAX_CAMERAS:
        raise InputError(
            f"{name} is {shape_text(shape)}, which cannot hold tracks; give 2F×P or F×P×2 values "
            "for F frames of P points, or C×F×P×2 for C cameras"
        )
    others = [variables[other] for other in named(variables, *_OF_A_CAMERA)]
    is_calibrated = any(np.shape(value)[:1] == (count,) for value in others)
    kind = request.layout.extra_axis or (
        "cameras" if extra == 0 or is_calibrated else "individuals"
    )
    labels = _labels(variables, count, kind)
    if request.layout.order is None and coordinates == 3 and shape[3] == 2 and is_calibrated:
        request.layout = replace(request.layout, order="fpc")

    def read_one(index: int, own: Request) -> Tracks:
        sliced = {
            key: _slice(key, value, shape, extra, coordinates, index)
            for key, value in variables.items()
        }
        tracks = named_arrays.read_tracks(sliced, name, own)
        own.add_clauses(f"axis {extra + 1} of {shape_text(shape)} is taken for {kind}")
        return tracks

    if kind == "cameras":
        return read_views(labels, read_one, request)
    plain = replace(request, notes=[], individual=None, body=None, layout=replace(request.layout))
    each = [read_one(index, plain) for index in range(count)]
    if len({tracks.tracks.shape for tracks in each}) > 1:
        raise InputError(f"{name} can be read in more than one way; give --layout fpc or pfc")
    first = each[0]
    poses = Poses.of_grid(
        f"{name} ({shape_text(shape)}; --layout cameras takes them for cameras)",
        np.array([t.tracks if first.truth is None else t.truth for t in each]),
        None if first.confidence is None else np.array([t.confidence for t in each]),
        labels,
        first.frame_indices,
        is_numbered=first.frame_indices is not None,
        names=first.point_names,
        edges=first.edges,
        reasons=["NaN or a mark"],
        known={"fps": first.fps, "image_size": first.image_size},
    )
    request.layout = replace(request.layout, swapped=False)
    return gather(poses, request)


def _labels(variables: Variables, count: int, kind: str) -> list[str]:
    leaves = (kind, f"{kind[:-1]}_names", "cam_names" if kind == "cameras" else "track_names")
    for name in named(variables, *leaves):
        labels = np.ravel(variables[name]).astype(str).tolist()
        if len(set(labels)) == len(labels) == count:
            return labels
    return list(map(str, range(count)))


def _slice(
    name: str, value: Array, shape: tuple[int, ...], axis: int, coordinates: int, index: int
) -> Array:
    """One camera's share of a variable that has the data's axes, or one entry for each camera."""
    if not is_numeric(value) or value.ndim < 2:
        return value
    value = unbatched(value)
    if value.ndim == 4 and value.shape[axis] == shape[axis]:
        return value.take(index, axis)
    if value.shape == shape[:coordinates] + shape[coordinates + 1 :] and not is_truth(name):
        return value.take(index, axis - (axis > coordinates))
    is_shared = value.shape == (3, 3) and leaf(name) in ("intrinsics", "k", "camera_matrix")
    is_own = leaf(name) in (*_OF_A_CAMERA, "r", "translations") and len(value) == shape[axis]
    return value[index] if is_own and not is_shared else value
