"""Dense linear algebra that several methods share."""

import numpy as np

from nrsfm.arrays import Array


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Thin SVD (U, s, Vᵀ) of a matrix or a stack of them."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # LAPACK's divide-and-conquer driver sometimes fails where the slower QR one does not.
        import scipy.linalg

        if matrix.ndim > 2:
            left, values, right = (np.stack(part) for part in zip(*map(svd, matrix), strict=True))
        else:
            left, values, right = scipy.linalg.svd(
                matrix, full_matrices=False, lapack_driver="gesvd"
            )
    return left, values, right


def polar(matrix: Array) -> Array:
    """The nearest matrix with orthonormal rows or columns; takes stacks."""
    left, _, right = svd(matrix)
    return left @ right


def transposed(stack: Array) -> Array:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(stack, -1, -2)
