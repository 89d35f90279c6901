"""The surface of smoothly varying depth that keeps its lengths best.

Maximum depths flatten any slope that lasts through all the views, and from there a free surface
crumples as it tries to tilt back. A smooth one cannot crumple. So each frame's log range is here a
polynomial in coordinates on the surface, of rising degree.

The residual of a link is its change of squared length, divided by how fast image noise would
change that. Otherwise a surface stretched along the rays would seem to keep its lengths.
"""

from itertools import islice

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import conjugate_gradients, transposed
from nrsfm.optim import robust
from nrsfm.optim.levenberg import LevenbergMarquardt, Step
from nrsfm.scene.isometric.problem import IsometricTerm

DEGREES = (4, 6)
STEPS = 30
TOLERANCE = 2e-3
MOST_EDGES = 1500
MOST_LINKS = 200_000


def smoothed_ranges(term: IsometricTerm, weights: Array, ranges: Array, lengths: Array) -> Array:
    """(N,) ranges, from the links' (M,) weights and a start of (N,) ranges and (E,) lengths."""
    frames = int(term.node_frames[-1]) + 1
    most = int(np.clip(MOST_LINKS / frames, 200, MOST_EDGES))
    # Multiples of the golden ratio sample the edges evenly.
    links = np.flatnonzero(term.edges * 0.618034 % 1 < most / len(lengths))
    across, along = term.surface_coordinates(lengths).T
    logs = np.log(ranges)
    for degree in DEGREES:
        powers = [(i, total - i) for total in range(degree + 1) for i in range(total + 1)]
        basis = np.column_stack([across**i * along**j for i, j in powers])
        logs = _SmoothFit(term, links, weights[links], basis).solve(logs)
    return np.exp(logs)


class _SmoothFit:
    """Levenberg-Marquardt on the frames' coefficients, with the lengths eliminated."""

    def __init__(self, term: IsometricTerm, links: Array, weights: Array, basis: Array) -> None:
        self.first, self.second = term.first[links], term.second[links]
        self.chords = term.chords[links]
        self.edges = np.unique(term.edges[links], return_inverse=True)[1]
        self.node_frames = np.unique(term.node_frames, return_inverse=True)[1]
        # A link that is seen end on is no more exact than the model is.
        self.gains = self.plain_gains = np.sqrt(weights / (self.chords + 0.2 * self.chords.mean()))
        self.parts = np.split(np.arange(len(basis)), np.flatnonzero(np.diff(self.node_frames)) + 1)
        self.basis = np.zeros_like(basis)
        for part in self.parts:
            # A frame with few points gets the lowest powers only.
            wanted = basis[part, : 1 + len(part) // 2]
            self.basis[part, : wanted.shape[1]] = np.linalg.qr(wanted)[0]

    def solve(self, logs: Array) -> Array:
        """(N,) log ranges, from a start."""
        logs = np.concatenate([self.basis[p] @ (logs[p] @ self.basis[p]) for p in self.parts])
        descent = LevenbergMarquardt(self._linearize, logs, self._reweigh(logs), TOLERANCE, 0, 1e-3)
        for _ in islice(descent, STEPS):
            descent.cost = self._reweigh(descent.state)
        return descent.state

    def _reweigh(self, logs: Array) -> float:
        """Set Cauchy weights, which keep wrong tracks from bending the surface; the cost then."""
        misses = self._residuals(logs)[0] / self.gains * self.plain_gains
        trust = robust.reweights("cauchy", misses**2, 4 * robust.deviation(misses) + 1e-12)
        self.gains = self.plain_gains * np.sqrt(trust)
        return float(np.sum(self._residuals(logs)[0] ** 2))

    def _linearize(self, logs: Array) -> Step[Array]:
        residuals, slopes = self._residuals(logs)
        jacobian, lengths = self._jacobian(logs, residuals, slopes)

        def step(damping: float) -> tuple[Array, float]:
            change = self._step(jacobian, lengths, residuals, damping)
            moved = logs + np.clip((self.basis * change[self.node_frames]).sum(axis=1), -1, 1)
            return moved, float(np.sum(self._residuals(moved)[0] ** 2))

        return step

    def _residuals(self, logs: Array) -> tuple[Array, Array]:
        """(M,) residuals at the best lengths, and their slopes by the squared distances."""
        ranges = np.exp(logs)
        near, far = ranges[self.first], ranges[self.second]
        squares, slopes = (near - far) ** 2 + near * far * self.chords, self.gains / (near * far)
        lengths = np.bincount(self.edges, slopes**2 * squares) / np.bincount(self.edges, slopes**2)
        return slopes * (squares - lengths[self.edges]), slopes

    def _jacobian(self, logs: Array, residuals: Array, slopes: Array) -> tuple[Array, Array]:
        """(F, E, K) derivatives by the coefficients, and (F, E) unit ones by each edge's length."""
        near, far = np.exp(logs[self.first]), np.exp(logs[self.second])
        shared = near * far * self.chords
        by_near = slopes * (2 * near * (near - far) + shared) - residuals
        by_far = slopes * (2 * far * (far - near) + shared) - residuals
        rows = by_near[:, None] * self.basis[self.first] + by_far[:, None] * self.basis[self.second]
        units = slopes / np.sqrt(np.bincount(self.edges, slopes**2))[self.edges]
        return self._table(rows), self._table(units)

    def _step(self, jacobian: Array, lengths: Array, residuals: Array, damping: float) -> Array:
        """(F, K), by conjugate gradients in unknowns that make each frame's own block white."""
        blocks = transposed(jacobian) @ jacobian
        level = np.einsum("fii->f", blocks).mean() / blocks.shape[1]
        blocks += (damping + 1e-9) * level * np.eye(blocks.shape[1])
        roots = transposed(np.linalg.inv(np.linalg.cholesky(blocks)))
        whitened = jacobian @ roots
        target = -(self._table(residuals)[:, None] @ whitened).ravel()
        coupling = transposed(whitened * lengths[..., None]).reshape(len(target), -1)
        step = conjugate_gradients(
            lambda x: x - coupling @ (x @ coupling), target, tolerance=1e-3, iterations=100
        )
        return (roots @ step.reshape(len(roots), -1, 1))[..., 0]

    def _table(self, values: Array) -> Array:
        table = np.zeros((len(self.parts), self.edges.max() + 1, *values.shape[1:]))
        table[self.node_frames[self.first], self.edges] = values
        return table
