"""Putting back detections that a tracker gave to the wrong side of the body."""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.factors.detections import Detections
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Scene

# The least gain in log-likelihood for which a pair's two detections change places.
LEAST_GAIN = 3.0


def with_sides_restored(detections: Detections, scene: Scene, symmetry: Array) -> Detections:
    """Each view of (S, 2) left and right points goes the way round that fits the scene better.

    Trackers swap whole limbs, so the other pairs in the same image have half a say.
    """
    if not len(symmetry):
        return detections
    seen, (frames, points, _) = detections.seen, scene.shapes.shape
    twins, pairs = np.arange(points), np.full(points, len(symmetry))
    twins[symmetry], pairs[symmetry] = symmetry[:, ::-1], np.arange(len(symmetry))[:, None]
    swapped = replace(seen, track=twins[seen.track])
    widths = 4 * detections.noise.variances(seen)
    own, other = (
        (reprojection_errors(scene, s) ** 2).sum(axis=1) / widths for s in (seen, swapped)
    )
    # A detection that fits neither side is simply wrong, and has no say.
    gains = 3 * (np.log1p(np.minimum(own, 10)) - np.log1p(np.minimum(other, 10)))
    places = (seen.camera * frames + seen.frame) * (len(symmetry) + 1) + pairs[seen.track]
    table = np.bincount(places, gains, len(scene.cameras) * frames * (len(symmetry) + 1))
    table = table.reshape(-1, len(symmetry) + 1)
    table = table + np.maximum(table.sum(axis=1, keepdims=True), 0) / (2 * len(symmetry))
    changed = table.ravel()[places] > LEAST_GAIN
    return replace(
        detections, seen=replace(seen, track=np.where(changed, swapped.track, seen.track))
    )
