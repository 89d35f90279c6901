"""The last step of every reader: from arranged points to Tracks, and the line that says how."""

from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.inference.gaps import apply_placeholders
from nrsfm.io.request import Request


def assemble(
    points: Array,
    source: str,
    request: Request,
    reasons: Sequence[str] = (),
    confidence: Array | None = None,
    images: Array | None = None,
) -> Tracks:
    """Tracks from (F, P, 2 or 3) floats, which this may change.

    Args:
        source: what was read, to follow the word "read".
        reasons: what has marked gaps so far. If anything has, -1 and 0 are left alone.
        confidence: (F, P); NaN stands for a point that was placed without a score.
        images: (F, P, 2) tracks of 3D points, where those are not just their x and y.
    """
    if 0 in points.shape:
        raise InputError("holds no frames or no points; give a file with tracks")
    if request.layout.swapped:
        points[..., :2] = points[..., 1::-1].copy()
        source += ", y before x"
    if not reasons or request.layout.gap is not None:
        reasons = [*reasons, *filter(None, [apply_placeholders(points, request.layout)])]
    truth, remark = None, ""
    if points.shape[2] == 3:
        truth, points = points, points[..., :2].copy() if images is None else images
        if images is None and request.want in ("anything", "tracks"):
            remark = "; the 3D points are the truth, and their x and y are the tracks"
    if confidence is not None:
        confidence = _as_weights(confidence)
        points = np.where((confidence == 0)[..., None], np.nan, points)
    tracks = Tracks(points, confidence=confidence, truth=truth)
    size = f"{tracks.frames} frames of {tracks.points} points"
    request.notes.append(f"read {source}: {size}, {gap_words(tracks.visible, reasons)}{remark}")
    return tracks


def gap_words(seen: Array, reasons: Sequence[str]) -> str:
    missing = 1 - np.count_nonzero(seen) / seen.size
    return f"{missing:.1%} hidden ({' or '.join(reasons) or 'NaN'})" if missing else "no gaps"


def _as_weights(confidence: Array) -> Array:
    """Trackers give a negative score to what they did not find, and none to what a person set."""
    return np.where(np.isnan(confidence), 1.0, np.maximum(confidence, 0.0))
