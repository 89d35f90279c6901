"""A Gaussian over the change of the aligned shape from one frame to the next."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import transposed
from nrsfm.scene.factors.patches import PosedPatches
from nrsfm.scene.systems.depths import DepthSystem, across_rays, along_rays

BLEND = 0.1
RELATIVE_FLOOR = 1e-3


def contribute_motion(
    system: DepthSystem,
    whole: PosedPatches,
    links: Array,
    moments: tuple[Array, Array] | None,
    floor: float,
    weight: float,
) -> None:
    """Learn the covariance of the steps, and add their term.

    Args:
        whole: the one patch of all points, aligned.
        links: (F − 1,) 1 where a frame continues into the next, and 0 at a cut.
        moments: posterior covariances of the depths within frames (P, P, F) and between
            neighbours (P, P, F − 1), once frames have been solved together.
    """
    rays = system.rays.in_sets(whole.patches.members, whole.rotations)
    before, after = rays[..., :-1] * links, rays[..., 1:] * links
    degree = np.convolve(links, [1, 1])
    steps = np.diff(whole.deviations(), axis=2) * links
    moment = steps @ transposed(steps)
    if moments is not None:
        within, between = moments
        cross = across_rays(between[None], before, after)
        moment += across_rays(within[None], rays * degree, rays) - cross - transposed(cross)
    moment /= links.sum()
    floor += RELATIVE_FLOOR * np.trace(moment[0]) / moment.shape[1]
    precision = weight * whole.regularized(moment, floor, BLEND)[1]

    pulls = -np.diff(precision @ steps, axis=2, prepend=0, append=0)
    system.gradient += (pulls.reshape(whole.aligned.shape) * rays).sum(axis=1)[0]
    system.hessian += along_rays(precision, rays * degree, rays)[0]
    system.coupling = -along_rays(precision, before, after)[0]
