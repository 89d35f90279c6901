"""Tracks in shares of the image's width and height, as YOLO's and MediaPipe's are."""

from dataclasses import replace

import numpy as np

from nrsfm.core.data import Tracks, is_projection


def is_normalized(tracks: Tracks) -> bool:
    """Whether the points lie between 0 and 1, but for a few that have left the image."""
    seen = tracks.tracks[:: tracks.frames // 1000 + 1]
    seen = seen[~np.isnan(seen)]
    return bool(seen.size and np.abs(seen).max() < 3 and np.mean((seen >= 0) & (seen <= 1)) > 0.9)


def in_pixels(tracks: Tracks) -> Tracks:
    """`tracks` times their `image_size`, if they have one and are shares of it."""
    size = tracks.image_size
    if size is None or size.min() < 16 or not is_normalized(tracks):
        return tracks
    # MediaPipe's depth is in the unit of its x.
    truth = tracks.truth * size[[0, 1, 0]] if is_projection(tracks) else tracks.truth
    note = "x and y are shares of the image, so they are multiplied by {:g} and {:g}".format(*size)
    return replace(tracks, tracks=tracks.tracks * size, truth=truth, notes=(*tracks.notes, note))
