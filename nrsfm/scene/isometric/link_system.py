"""Newton's equations for a sum of costs on the links of a surface."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import conjugate_gradients
from nrsfm.scene.isometric.problem import IsometricTerm

RIDGE = 1e-8
MOST_INNER_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The local model of each link's cost, in its distance d and its edge's length l.

    For changes δd and δl it is tension · δd + slack · δl + stiffness · (δd − ratio · δl)² / 2
    + anchoring · δl² / 2. All are (M,).
    """

    tension: Array
    slack: Array
    stiffness: Array
    ratio: Array | float = 1.0
    anchoring: Array | float = 0.0


class LinkSystem:
    """The ranges' block is banded and is factorized. The lengths, which couple the frames, are
    found by conjugate gradients on the Schur complement."""

    def __init__(
        self, term: IsometricTerm, ranges: Array, model: LinkModel, pressure: Array | float
    ) -> None:
        """`pressure` (N,) weighs a further cost of −log(range) on each node."""
        from scipy.linalg import cholesky_banded
        from scipy.sparse import coo_array

        self._term = term
        near, far = ranges[term.first], ranges[term.second]
        distances = term.distances(ranges)
        by_near = (near - far + far * term.chords / 2) / distances
        by_far = (far - near + near * term.chords / 2) / distances
        # A distance's own curvature is of rank one; it is kept where it helps convexity.
        taut = np.maximum(model.tension, 0) * term.chords * (1 - term.chords / 4) / distances**3
        stiff_near, stiff_far = model.stiffness * by_near, model.stiffness * by_far

        self.range_gradient = term.node_sums(model.tension * by_near, model.tension * by_far)
        self.range_gradient -= pressure / ranges
        self.length_gradient = np.bincount(term.edges, model.slack)

        spans = term.second - term.first
        band = np.zeros((spans.max() + 1, len(ranges)), order="F")
        diagonal = term.node_sums(
            stiff_near * by_near + taut * far**2, stiff_far * by_far + taut * near**2
        )
        band[0] = diagonal + pressure / ranges**2 + RIDGE * diagonal.mean()
        band[spans, term.first] = stiff_near * by_far - taut * near * far
        self._factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)

        self._diagonal = np.bincount(term.edges, model.stiffness * model.ratio**2 + model.anchoring)
        self._diagonal += RIDGE * self._diagonal.mean()
        self._coupling = coo_array(
            (
                -np.concatenate([stiff_near * model.ratio, stiff_far * model.ratio]),
                (np.concatenate([term.first, term.second]), np.tile(term.edges, 2)),
            )
        )

    def step(self, tolerance: float = 0.1) -> tuple[Array, Array]:
        """Changes of the (N,) ranges and the (E,) lengths, to a relative `tolerance`."""
        coupling, scales = self._coupling, self._diagonal**-0.5

        def complement(lengths: Array) -> Array:
            return lengths - scales * (coupling.T @ self._solve(coupling @ (scales * lengths)))

        target = scales * (coupling.T @ self._solve(self.range_gradient) - self.length_gradient)
        lengths = scales * conjugate_gradients(
            complement, target, tolerance=tolerance, iterations=MOST_INNER_ITERATIONS
        )
        return -self._solve(self.range_gradient + coupling @ lengths), lengths

    def variances(self) -> Array:
        """(N,) diagonal of the inverse of the ranges' block."""
        from scipy.linalg.lapack import dtrtri

        variances = []
        starts = np.flatnonzero(np.diff(self._term.node_frames)) + 1
        for band in np.split(self._factor, starts, axis=1):
            size = band.shape[1]
            offsets, columns = np.nonzero(band)
            factor = np.zeros((size, size), order="F")
            factor[columns + offsets, columns] = band[offsets, columns]
            inverse = dtrtri(factor, lower=1, overwrite_c=1)[0]
            variances.append(np.einsum("ij,ij->j", inverse, inverse))
        return np.concatenate(variances)

    def _solve(self, forces: Array) -> Array:
        from scipy.linalg import cho_solve_banded

        return cho_solve_banded((self._factor, True), forces, check_finite=False)
