"""How far each point may be from the truth."""

import numpy as np

from nrsfm.arrays import Array
from nrsfm.solvers.depth_em.learning import Learner


def deviations(learner: Learner, image_variances: Array) -> Array:
    return np.sqrt(np.einsum("ppf->fp", learner.clip.covariance) + 2 * image_variances)
