"""Giving each camera's tracks their camera of a calibration."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrsfm.core.cameras import Cameras
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.pixels import in_pixels


def calibrated(views: Sequence[Tracks], cameras: Cameras, poses: bool = True) -> list[Tracks]:
    """The views with their lenses, and their poses if `poses`. Each notes which camera it got."""
    if len(cameras) < len(views):
        raise InputError(
            f"has {len(cameras)} camera{'s' * (len(cameras) > 1)} for {len(views)} files of "
            "tracks; "
            "give a calibration of all the cameras, or leave a file out"
        )
    chosen = _by_name([view.camera_name or "" for view in views], cameras.names)
    if chosen is None and len(views) == 1 < len(cameras):
        raise InputError(
            f"has the cameras {', '.join(cameras.names)}, and none is called like "
            f"{views[0].camera_name}; "
            "put the camera's name into the name of the tracks' file"
        )
    way = "order" if chosen is None else "name"
    return [
        _with_camera(view, cameras, c, poses, way)
        for view, c in zip(views, chosen or range(len(views)), strict=True)
    ]


def _with_camera(view: Tracks, cameras: Cameras, c: int, poses: bool, way: str) -> Tracks:
    note = (
        f"{view.camera_name or 'this camera'} goes with the calibration's {cameras.names[c]}, by "
        f"{way}"
    )
    size = cameras.image_sizes[c]
    view = replace(
        view,
        intrinsics=cameras.intrinsics[c],
        distortion=cameras.distortion[c] if cameras.distortion[c].any() else None,
        fisheye=bool(cameras.fisheye[c]),
        image_size=view.image_size if np.isnan(size).any() else size,
        camera_name=cameras.names[c] if way == "name" else view.camera_name or cameras.names[c],
        notes=(*view.notes, note),
    )
    if poses:
        view = replace(
            view,
            rotations=np.broadcast_to(cameras.rotations[c], (view.frames, 3, 3)),
            translations=np.broadcast_to(cameras.translations[c], (view.frames, 3)),
            unit=cameras.unit,
        )
    return in_pixels(view)


def _by_name(files: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Each file's camera, if every file's name holds the name of a different one."""
    keys, chosen = [_words(name) for name in names], []
    found = [
        {c for c, key in enumerate(keys) if key.strip() and key in _words(file)} for file in files
    ]
    # What all the files' names hold, such as a trial's number, tells none of them apart.
    common = set.intersection(*found) if len(files) > 1 else set()
    for own in found:
        ranked = sorted((own - common) or own, key=lambda c: -len(keys[c]))
        if not ranked or (len(ranked) > 1 and len(keys[ranked[0]]) == len(keys[ranked[1]])):
            return None
        chosen.append(ranked[0])
    return chosen if len(set(chosen)) == len(chosen) else None


def _words(name: str) -> str:
    """Such as " cam 1 left ", from cam01Left or CAM_1-left."""
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return f" {' '.join(word.lstrip('0') or '0' for word in words).casefold()} "
