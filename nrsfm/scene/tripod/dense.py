"""Dense tracks: the solve runs on a few points, and the others' depths are kriged from theirs."""

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.estimate import Estimate
from nrsfm.geometry.projection import calibrated, reprojection_of
from nrsfm.geometry.views import Views
from nrsfm.scene.deforming.landmarks import choose_landmarks
from nrsfm.scene.deforming.screening import Usable
from nrsfm.scene.tripod.depths import kriging_weights, variogram
from nrsfm.scene.tripod.placing import Found

MOST_POINTS, LANDMARKS, FRAMES = 60, 40, 100


def chosen_points(views: Views, places: Array | None) -> Array:
    """The rising numbers of the points to solve for, with all that have a place in a prior."""
    count = views.weights.shape[1]
    if count <= MOST_POINTS:
        return np.arange(count)
    spread = choose_landmarks(views.points, views.weights, LANDMARKS)
    return np.unique(spread) if places is None else np.union1d(spread, np.flatnonzero(places >= 0))


def with_other_points(
    found: Found, chosen: Array, views: Views, usable: Usable, previous: Estimate
) -> Found:
    """From the chosen points to all of the views'."""
    visible = views.weights > 0
    if len(chosen) == visible.shape[1]:
        return found
    assert views.intrinsics is not None
    if previous.shapes is not None:
        image = calibrated(usable.cut(reprojection_of(previous)), views.intrinsics)
    else:
        usual = views.points.sum(axis=0) / visible.sum(axis=0)[:, None]
        image = (
            views.unit * np.where(visible[..., None], views.points, usual) + views.offsets[:, None]
        )
    image[:, chosen] = found.image
    some = image[spread_indices(len(image), FRAMES)] / views.unit
    halves = variogram(some, some[:, chosen])
    weights = kriging_weights(1e-4 * np.eye(len(chosen)) - halves[chosen], -halves)
    misses = 2 * (weights * halves).sum(axis=1) - (weights @ halves[chosen] * weights).sum(axis=1)
    shares = np.abs(weights) / np.abs(weights).sum(axis=1, keepdims=True)
    variances = found.deviations**2 @ shares.T + views.unit**2 * np.abs(misses)
    outliers = visible & False if previous.outliers is None else usable.cut(previous.outliers)
    return Found(image, found.ranges @ weights.T, np.sqrt(variances), outliers)
