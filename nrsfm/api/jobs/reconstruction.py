"""`reconstruct` from files and flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm import io
from nrsfm.api.common import ConfigSource
from nrsfm.api.reconstruction import reconstruct
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.results import Reconstruction
from nrsfm.core.summary import Progress
from nrsfm.geometry.resection import intrinsics_from_truth

# Observations from which scoring would take longer than solving.
LARGE = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `nrsfm reconstruct`."""

    config: ConfigSource = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    var: str | None = None
    layout: str | None = None
    individual: str | None = None
    min_confidence: float | None = None
    known_cameras: bool = False
    intrinsics: str | None = None
    frames: str | None = None
    truth: Path | None = None
    skeleton: Path | None = None
    prior: Path | None = None
    mirror: bool = False


def read(path: Path, options: Options) -> Tracks:
    """The tracks that the options select, with the truth that they will be scored against."""
    data = io.load_tracks(
        path,
        var=options.var,
        layout=options.layout,
        individual=options.individual,
        min_confidence=options.min_confidence,
    )
    if options.skeleton:
        data = io.load_skeleton(options.skeleton, data)
    if options.truth:
        # A wrong file is reported now rather than after the solve.
        truth = _matching_truth(options.truth, data)
    if options.intrinsics == "from-truth":
        with blaming(path):
            known = replace(data, truth=truth.truth) if options.truth else data
            data = replace(data, intrinsics=intrinsics_from_truth(known))
    elif options.intrinsics:
        data = replace(data, intrinsics=io.load_intrinsics(options.intrinsics))
    if options.frames is not None:
        with blaming(path):
            chosen = _frame_numbers(options.frames, data.frames)
        data = replace(data, frame_indices=data.frame_numbers).select_frames(chosen)
    return data


def solve(data: Tracks, options: Options, progress: Progress | None = None) -> Reconstruction:
    return reconstruct(
        data,
        options.config,
        settings=options.settings,
        known_cameras=options.known_cameras or None,
        prior=_prior(options.prior) if options.prior else None,
        mirror=options.mirror or None,
        seed=options.seed,
        progress=progress,
    )


def score(result: Reconstruction, data: Tracks, options: Options) -> dict[str, float]:
    """Every protocol that applies; on a very large input, only the two that cost least."""
    from nrsfm.api.evaluation import evaluate

    result, truth = with_truth(result, data, options)
    protocols = None
    if truth is not None and result.shapes is not None and data.frames * data.points > LARGE:
        protocols = ["relative", "reprojection"]
    with blaming(options.truth or "the truth"):
        return evaluate(result, truth, protocols)


def with_truth(
    result: Reconstruction, data: Tracks, options: Options
) -> tuple[Reconstruction, Tracks | None]:
    """The result and its truth, if there is any, with frames numbered alike."""
    if options.truth:
        return result, io.load_truth(options.truth)
    if data.truth is None:
        return result, None
    return replace(result, frame_indices=None), data


def _matching_truth(path: Path, data: Tracks) -> Tracks:
    truth = io.load_truth(path)
    if truth.points != data.points or truth.frames not in (1, data.frames):
        raise InputError(
            f"{path}: has {truth.frames} frames of {truth.points} points, and the tracks "
            f"{data.frames} of {data.points}; give the truth of these tracks"
        )
    return truth


def _prior(path: Path) -> Reconstruction:
    result = io.load_result(path)
    if not isinstance(result, Reconstruction) or result.prior is None:
        raise InputError(
            f"{path}: holds no learned prior; give a result of auto on a deforming object"
        )
    return result


def _frame_numbers(text: str, frames: int) -> np.ndarray:
    try:
        bounds = [int(part) if part.strip() else None for part in str(text).split(":")]
        if not 2 <= len(bounds) <= 3:
            raise ValueError
        return np.arange(frames)[slice(*bounds)]
    except ValueError:
        raise InputError(
            f"--frames is '{text}'; give START:STOP:STEP counted from 0, such as 0:100 or ::10"
        ) from None
