"""The protocols for footage from fixed cameras, on arrays of (F, P, 3) points.

`counted` (F, P) says which true points count, as `seen` gives it. By default all do.
"""

from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.cameras import Cameras
from nrsfm.core.data import Tracks
from nrsfm.geometry.lenses import Pinhole, lens_of
from nrsfm.metrics.alignment import centred, comparable, lengths, similarity
from nrsfm.metrics.shapes import scaled_errors

# The least confidence of a detection that counts: in `world`, and in `relative-clip`.
SEEN_BY_RIG, SEEN_BY_ONE = 0.5, 0.3
_FULL_FRAME = 0.7
_INLIER_MEDIANS = 4


def world(
    estimate: Array,
    truth: Array,
    counted: Array | None = None,
    individuals: Sequence[str] | None = None,
) -> float:
    """The mean of `world_errors`."""
    return float(np.nanmean(world_errors(estimate, truth, counted, individuals)))


def world_errors(
    estimate: Array,
    truth: Array,
    counted: Array | None = None,
    individuals: Sequence[str] | None = None,
) -> Array:
    """(F, P) distances after `world_alignment`, over the subject's rms radius and capped at 1.

    A point that the estimate lacks costs 1, and one that does not count is NaN. With P names of
    `individuals`, the radius is taken about each one's own centre.
    """
    estimate, radius = np.broadcast_to(estimate, truth.shape), rms_radius(truth, individuals)
    truth = _only(truth, counted)
    linear, shift = world_alignment(estimate, truth)
    errors = np.fmin(lengths(estimate @ linear + shift - truth) / radius, 1.0)
    return np.where(np.isnan(truth[..., 0]), np.nan, errors)


def world_alignment(estimate: Array, truth: Array) -> tuple[Array, Array]:
    """The scaled rotation A and the shift b for which `estimate @ A + b` fits the truth.

    They are fitted to the points within four times the median miss.
    """
    known = comparable(estimate, truth)
    source, target = estimate[known], truth[known]
    if len(source) < 3:
        return np.full((3, 3), np.nan), np.zeros(3)
    # One point far out would shrink the first fit to nothing, and all misses would look alike.
    misses = lengths(source - np.median(source, axis=0))
    inliers = np.zeros(len(source), bool)
    for _ in range(30):
        within = misses <= _INLIER_MEDIANS * np.median(misses)
        if (within == inliers).all():
            break
        inliers = within
        linear, shift = similarity(source, target, inliers.astype(float), mirror=False)
        misses = lengths(source @ linear + shift - target)
    return linear, shift


def rms_radius(shapes: Array, individuals: Sequence[str] | None = None) -> float:
    """The rms distance of the known points from their subject's centre in their frame."""
    owners = np.zeros(shapes.shape[1]) if individuals is None else np.array(individuals)
    squares, count = 0.0, 0
    for owner in np.unique(owners):
        points = shapes[:, owners == owner]
        known = ~np.isnan(points[..., 0])
        squares += float(np.sum(centred(points, known) ** 2))
        count += int(known[known.sum(axis=1) > 1].sum())
    return float(np.sqrt(squares / count)) if squares else 1.0


def relative_clip(
    estimate: Array, truth: Array, counted: Array | None = None, *, mirror: bool = True
) -> float:
    """The mean of `relative_clip_errors`."""
    return float(np.nanmean(relative_clip_errors(estimate, truth, counted, mirror=mirror)))


def relative_clip_errors(
    estimate: Array, truth: Array, counted: Array | None = None, *, mirror: bool = True
) -> Array:
    """(F,) `relative-scaled` in the camera frame, under one depth sign for the whole clip.

    Without `mirror`, that sign is the estimate's own. Frames with under 70% of the points are NaN.
    """
    truth = _only(truth, in_full_frames(~np.isnan(_only(truth, counted)[..., 0])))
    signs = (1, -1) if mirror else (1,)
    return min((scaled_errors(estimate * (1, 1, sign), truth) for sign in signs), key=np.nansum)


def in_full_frames(counted: Array) -> Array:
    """(F, P) the counted points of frames that have 70% of all the points that ever count.

    If no frame has as many, as when tracks come and go, 70% of the fullest frame's are enough.
    """
    counts = counted.sum(axis=1)
    most = counted.any(axis=0).sum()
    most = most if counts.max() >= _FULL_FRAME * most else counts.max()
    return counted & (counts >= _FULL_FRAME * most)[:, None]


def flat(
    tracks: Array, truth: Array, counted: Array | None = None, lens: Pinhole | None = None
) -> float:
    """`relative_clip` of the cut-out that has every point of (F, P, 2) tracks at one depth."""
    return relative_clip(flat_shapes(tracks, lens), truth, counted, mirror=False)


def flat_shapes(tracks: Array, lens: Pinhole | None = None) -> Array:
    """(F, P, 3): the points at depth 1 on their rays, which are parallel if there is no lens."""
    return np.dstack([tracks, np.ones(tracks.shape[:2])]) if lens is None else lens.rays(tracks)


def seen(data: Tracks, least: float) -> Array:
    """(F, P) the detections with a confidence of `least` or more.

    Where none has, the confidences are weights on some other scale, and every detection counts.
    """
    sure = data.visible if data.confidence is None else data.visible & (data.confidence >= least)
    return sure if sure.any() else data.visible


def seen_by_rig(cameras: Cameras, frame_numbers: Array) -> Array:
    """(F, P) what some camera of a result saw within half a frame of the first one's frames."""
    counted = np.zeros((len(frame_numbers), cameras.inputs[0].points), bool)
    for c, view in enumerate(cameras.inputs):
        rows, close = nearest_frames(cameras, c, frame_numbers)
        counted |= seen(view, SEEN_BY_RIG)[rows] & close[:, None]
    return counted


def nearest_frames(cameras: Cameras, c: int, frame_numbers: Array) -> tuple[Array, Array]:
    """(F,) camera c's row that is nearest to each of the first one's frames, and if it is close."""
    numbers, rate = cameras.inputs[c].frame_numbers, cameras.rates[c]
    order = np.argsort(numbers)
    own, wanted = numbers[order], (frame_numbers - cameras.offsets[c]) / rate
    nearest = np.searchsorted((own[1:] + own[:-1]) / 2, wanted)
    return order[nearest], np.abs(own[nearest] - wanted) <= 0.5 * max(1.0, 1 / rate) + 1e-9


def images_in(cameras: Cameras, c: int, points: Array) -> Array:
    """(..., 2) where camera c shows the world's (..., 3) points; NaN for those behind it."""
    local = points @ cameras.rotations[c].T + cameras.translations[c]
    lens = lens_of(cameras.intrinsics[c], cameras.distortion[c], bool(cameras.fisheye[c]))
    return lens.image(np.where(local[..., 2:] > 0, local, np.nan))


def _only(truth: Array, counted: Array | None) -> Array:
    return truth if counted is None else np.where(counted[..., None], truth, np.nan)
