"""Points from one array of numbers, whose axes have no names."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.assembly import assemble
from nrsfm.io.inference.evidence import is_homogeneous
from nrsfm.io.inference.gaps import without_placeholders
from nrsfm.io.inference.layouts import Expectation, Reading, infer_reading
from nrsfm.io.inference.masks import Marks
from nrsfm.io.request import Request


@dataclass
class Arranged:
    """An array as points. The fields but `reading` are the arguments of `assemble`."""

    points: Array
    reading: Reading
    source: str
    reasons: list[str]
    confidence: Array | None

    def tracks(self, request: Request, images: Array | None = None) -> Tracks:
        return assemble(self.points, self.source, request, self.reasons, self.confidence, images)


def arrange(
    array: Array, name: str, request: Request, expected: Expectation, marks: Marks | None = None
) -> Arranged:
    """Work out the layout of a float array, which this may change, and apply its masks."""
    layout, marks = request.layout, marks or Marks({}, {})
    reasons = marks.apply_as_stored(array, layout)
    if np.isinf(array).any():
        raise InputError(f"{name} holds infinite values; mark a gap with NaN instead")
    guide = array if reasons else without_placeholders(array, layout)
    reading = infer_reading(guide, name, layout, expected)
    points = np.ascontiguousarray(reading.arranged(array))
    reasons += marks.apply_arranged(points, reading, array.shape, layout)

    source, confidence = f"{name} as {reading.describe()}", marks.confidence
    if layout.size is None and is_homogeneous(points):
        points, source = points[..., :2].copy(), f"{source}, homogeneous"
    elif layout.size is None and confidence is None and _third_is_a_score(points):
        points, confidence = points[..., :2].copy(), points[..., 2]
        source += ", with x, y and confidence"
    return Arranged(points, reading, source, reasons, confidence)


def _third_is_a_score(points: Array) -> bool:
    """Pose estimators save x, y and a score of up to 1, or COCO's visibility of up to 2."""
    if points.shape[2] != 3:
        return False
    low, high = np.fmin.reduce(points, axis=(0, 1)), np.fmax.reduce(points, axis=(0, 1))
    return bool(low[2] >= 0 and 0 < high[2] <= 2 and (high[:2] > low[:2] + 50).all())
