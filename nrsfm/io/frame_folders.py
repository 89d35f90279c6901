"""Folders with one file for each frame, as OpenPose and YOLO write them."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError, listed
from nrsfm.io.frames import frames_of_names, natural_key, numbers_in_names
from nrsfm.io.limits import MAX_CAMERAS, MAX_FOLDER_FILES, Budget
from nrsfm.io.request import Request
from nrsfm.io.views import Views, read_views


@dataclass
class Series:
    """The files of one camera, and the frame that each shows."""

    name: str
    files: list[Path]
    frames: Array


def frame_files(folder: Path, suffix: str) -> list[Path]:
    """The folder's files with this suffix, or else those of its subfolders, in a fixed order."""
    files, subfolders = _entries(folder, suffix)
    if len(files) < 3 and len(subfolders) <= MAX_CAMERAS:
        below = [file for subfolder in subfolders for file in _entries(subfolder, suffix)[0]]
        return below if len(below) > len(files) else files
    return files


def read_series(
    folder: Path,
    suffix: str,
    most_bytes: int,
    read: Callable[[Series, Request], Tracks],
    request: Request,
) -> Tracks | Views:
    """Each subfolder is a camera, and so is each run of files whose names differ only by frame."""
    files = frame_files(folder, suffix)
    request.budget = Budget(sum(file.stat().st_size for file in files))
    folders: dict[Path, list[Path]] = {}
    for file in files:
        folders.setdefault(file.parent, []).append(file)
    cameras = [series for place, own in folders.items() for series in _series(place, own, suffix)]
    # A few files under another name are leftovers, and no camera.
    longest = max(len(series.files) for series in cameras)
    strays = [
        file.relative_to(folder) for s in cameras if 4 * len(s.files) <= longest for file in s.files
    ]
    cameras = [series for series in cameras if 4 * len(series.files) > longest]
    names = [series.name for series in cameras]
    if len(cameras) == len(folders):
        names = [series.files[0].parent.resolve().name for series in cameras]
    if strays:
        request.notes.append(f"left out files that are named unlike the rest: {listed(strays, 4)}")

    def read_camera(index: int, own: Request) -> Tracks:
        if sum(file.stat().st_size for file in cameras[index].files) > most_bytes:
            raise InputError(f"is past the limit of {most_bytes:,} bytes for {suffix}; split it")
        return read(cameras[index], own)

    return read_views(names, read_camera, request)


def _entries(folder: Path, suffix: str) -> tuple[list[Path], list[Path]]:
    with os.scandir(folder) as listing:
        entries = list(islice(listing, MAX_FOLDER_FILES + 1))
    if len(entries) > MAX_FOLDER_FILES:
        raise InputError(f"is past the limit of {MAX_FOLDER_FILES:,} files in a folder; split it")
    entries = [entry for entry in entries if not entry.name.startswith((".", "__"))]
    entries.sort(key=lambda entry: natural_key(entry.name))
    files = [Path(e.path) for e in entries if e.name.lower().endswith(suffix) and e.is_file()]
    return files, [Path(entry.path) for entry in entries if entry.is_dir()]


def _series(folder: Path, files: list[Path], suffix: str) -> list[Series]:
    stems = [file.name[: -len(suffix)] for file in files]
    numbers, rests = numbers_in_names(stems)
    runs: dict[str, list[int]] = {}
    for index, rest in enumerate(rests):
        runs.setdefault(rest, []).append(index)
    is_counted = len(runs) <= MAX_CAMERAS and max(map(len, runs.values())) > len(files) ** 0.5
    if not is_counted or len(set(zip(rests, numbers.tolist(), strict=True))) < len(files):
        return [Series(folder.name, files, frames_of_names(stems))]
    return [
        Series(
            rest.removesuffix("_keypoints").strip("_.- ") or folder.name,
            [files[index] for index in run],
            np.maximum(numbers[run], 0),
        )
        for rest, run in runs.items()
    ]
