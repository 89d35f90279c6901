"""The last step of every reader: from arranged points to Tracks, and the line that says how."""

from collections.abc import Sequence

import numpy as np

from nrsfm.arrays import Array
from nrsfm.data import Tracks
from nrsfm.errors import InputError
from nrsfm.io.evidence import is_homogeneous
from nrsfm.io.gaps import apply_placeholders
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
    remarks = []
    if request.layout.size is None and is_homogeneous(points):
        points = points[..., :2].copy()
        source += ", homogeneous"
    elif request.layout.size is None and confidence is None and _third_is_a_score(points):
        points, confidence = points[..., :2].copy(), points[..., 2]
        remarks.append("the third value of each point is its confidence")
    if request.layout.swapped:
        points[..., :2] = points[..., 1::-1].copy()
        source += ", y before x"
    if not reasons or request.layout.gap is not None:
        reasons = [*reasons, *filter(None, [apply_placeholders(points, request.layout)])]
    truth = None
    if points.shape[2] == 3:
        truth, points = points, points[..., :2].copy() if images is None else images
        if images is None and request.want in ("anything", "tracks"):
            remarks.append("the 3D points are the truth, and their x and y are the tracks")
    if confidence is not None:
        confidence = _as_weights(confidence)
        points = np.where((confidence == 0)[..., None], np.nan, points)
    tracks = Tracks(points, confidence=confidence, truth=truth)
    missing = 1 - tracks.visible.mean()
    hidden = f"{missing:.1%} hidden ({' or '.join(reasons) or 'NaN'})" if missing else "no gaps"
    size = f"{tracks.frames} frames of {tracks.points} points"
    request.notes.append("; ".join([f"read {source}: {size}, {hidden}", *remarks]))
    return tracks


def _third_is_a_score(points: Array) -> bool:
    """Pose estimators save x, y and a score of up to 1, or COCO's visibility of up to 2."""
    if points.shape[2] != 3:
        return False
    low, high = np.fmin.reduce(points, axis=(0, 1)), np.fmax.reduce(points, axis=(0, 1))
    return bool(low[2] >= 0 and 0 < high[2] <= 2 and (high[:2] > low[:2] + 50).all())


def _as_weights(confidence: Array) -> Array:
    """Trackers give a negative score to what they did not find, and none to what a person set."""
    return np.where(np.isnan(confidence), 1.0, np.maximum(confidence, 0.0))
