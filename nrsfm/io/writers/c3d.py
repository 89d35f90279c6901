"""C3D through ezc3d, with z up. A residual is the uncertainty, or 0 for a filled point."""

from pathlib import Path

import ezc3d
import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.results import Reconstruction
from nrsfm.io.writers.export import METRES, Export
from nrsfm.io.writers.motion import Motion, motion_of

# The header counts frames and markers in 16 bits, and a marker names 7 cameras.
_MOST_IN_HEADER, _MOST_CAMERAS = 65535, 7
# ezc3d takes about 300 bytes for each.
_MOST_POSITIONS = 10_000_000
_LONGEST_LABEL = 120


def write_c3d(data: Reconstruction | Tracks, path: Path, export: Export) -> None:
    motion = motion_of(data, export)
    step, numbers = motion.step, motion.numbers
    rows, count = (numbers - numbers[0]) // step, len(motion.names)
    frames = int(rows[-1]) + 1
    if frames * count > _MOST_POSITIONS or count > _MOST_IN_HEADER // 2:
        raise InputError(
            f"{frames:,} frames of {count:,} points are too many for C3D; write .nc, or a part"
        )
    labels = motion.labels(":")
    if (longest := max(len(label.encode(errors="replace")) for label in labels)) > _LONGEST_LABEL:
        raise InputError(f"a name has {longest} bytes, too many for C3D; shorten it")
    fps, unit = motion.fps(), motion.unit()

    points, residuals = np.full((frames, count, 4), np.nan), np.full((frames, count), -1.0)
    points[rows, :, :3], points[..., 3] = motion.upright("z"), 1.0
    resolution, residuals[rows] = _residuals(motion, unit)
    masks = np.zeros((_MOST_CAMERAS, frames, count), bool)
    masks[: len(motion.sightings), rows] = motion.sightings[:_MOST_CAMERAS]

    file = ezc3d.c3d()
    for name, value in (("RATE", fps / step), ("UNITS", unit), ("SCALE", -resolution)):
        file["parameters"]["POINT"][name]["value"] = [value]
    file["parameters"]["POINT"]["LABELS"]["value"] = labels
    file.add_parameter("POINT", "X_SCREEN", "+X")
    file.add_parameter("POINT", "Y_SCREEN", "+Z")
    if owners := list(dict.fromkeys(filter(None, motion.individuals))):
        file.add_parameter("SUBJECTS", "USED", len(owners))
        file.add_parameter("SUBJECTS", "USES_PREFIXES", 1)
        file.add_parameter("SUBJECTS", "NAMES", owners)
        file.add_parameter("SUBJECTS", "LABEL_PREFIXES", [f"{owner}:" for owner in owners])
    _number_frames(file, motion, frames)
    file["data"]["points"] = points.T
    file["data"]["meta_points"]["residuals"] = residuals.T[None]
    file["data"]["meta_points"]["camera_masks"] = masks.transpose(0, 2, 1)

    # ezc3d adds its extension to any other name, and does not report a full disk.
    written = path.with_name(f"{path.name}.c3d")
    try:
        file.write(str(written))
        if written.stat().st_size < 16 * frames * count:
            raise OSError("the file came out short")
        written.replace(path)
    finally:
        written.unlink(missing_ok=True)


def _residuals(motion: Motion, unit: str) -> tuple[float, np.ndarray]:
    """The size of one step of a residual, which is a byte, and the (F, P) residuals."""
    deviations = np.zeros(motion.seen.shape) if motion.uncertainty is None else motion.uncertainty
    known = deviations[motion.seen & np.isfinite(deviations)]
    resolution = float(np.percentile(known, 99)) / 250 if known.any() else 0.0
    resolution = resolution or 1e-4 / METRES[unit]
    # ezc3d rounds down.
    steps = np.clip(np.round(np.nan_to_num(deviations, nan=np.inf) / resolution), 1, 255) + 0.25
    return resolution, np.where(motion.placed, motion.seen * steps * resolution, -1.0)


def _number_frames(file: ezc3d.c3d, motion: Motion, frames: int) -> None:
    """C3D counts from 1. Numbers too large for the header stand where Vicon puts them."""
    first = max(int(motion.numbers[0]) // motion.step, 0)
    first = first if first + frames < 2**31 else 0
    if motion.step > 1 or first != motion.numbers[0]:
        motion.note(
            f"C3D counts frames one by one: its frame {first + 1} is the video's "
            f"{motion.numbers[0]}, and each next one is {motion.step} later"
        )
    file["header"]["points"]["first_frame"] = first if first + frames <= _MOST_IN_HEADER else 0
    for end, number in (("START", first + 1), ("END", first + frames)):
        words = np.array([number], "<u4").view("<i2").tolist()
        parameter = ezc3d.ezc3d.Parameter(f"ACTUAL_{end}_FIELD")
        parameter.set(ezc3d.ezc3d.VecInt(words))
        file["parameters"].add_parameter("TRIAL", parameter)
    if frames > _MOST_IN_HEADER:
        file.add_parameter("POINT", "LONG_FRAMES", float(frames))
        motion.note(f"some programs read only the first {_MOST_IN_HEADER:,} frames of a C3D file")
