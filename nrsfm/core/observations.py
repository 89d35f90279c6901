"""What the cameras saw, as a list: tracks come and go, so the cost follows what was seen."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np

from nrsfm.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """N detections, sorted by camera and then by frame.

    Attributes:
        camera: (N,) indices.
        frame: (N,) indices.
        track: (N,) indices.
        xy: (N, 2).
        weight: (N,), positive.
    """

    camera: Array
    frame: Array
    track: Array
    xy: Array
    weight: Array

    @classmethod
    def of(cls, xy: Sequence[Array] | Array, weights: Sequence[Array] | Array) -> "Observations":
        """From each camera's (F, P, 2) points and (F, P) weights, which are 0 where hidden."""
        parts = []
        for camera, (points, weight) in enumerate(zip(xy, weights, strict=True)):
            frame, track = seen = np.nonzero(weight > 0)
            parts.append((np.full(len(frame), camera), frame, track, points[seen], weight[seen]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.camera)

    def __getitem__(self, which: Array | slice) -> "Observations":
        """Some of them, by booleans, a slice or rising indices."""
        return Observations(*(getattr(self, field.name)[which] for field in fields(self)))

    @cached_property
    def by_camera(self) -> list[slice]:
        """Each camera's stretch of the list, up to the last camera that saw anything."""
        ends = np.cumsum(np.bincount(self.camera)).tolist()
        return [slice(start, end) for start, end in pairwise([0, *ends])]
