"""What two cameras' detections say of each other before either camera is known.

If they show the same points at the same moments, they satisfy one fundamental matrix F. How well
they do so finds the offset between the clocks, and which individual is which.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.geometry.projection import homogeneous
from nrsfm.scene.model import Clock
from nrsfm.scene.rig.recording import CONFIDENT, Recording

SAMPLE = 2000
LEAST_SHARED = 16
REWEIGHTINGS = 5
# Distances from the epipolar line, in subjects' radii: that of unrelated points, and one so small
# that less says nothing more.
UNRELATED, NEGLIGIBLE = 0.2, 0.005
# Offsets are searched as far as the cameras share this part of the shorter one's detections.
LEAST_OVERLAP = 0.35


@dataclass(frozen=True)
class Match:
    """Attributes:
    pairs: the individuals that are the same in the first camera and in the second.
    evidence: the sum over them of the mean log(UNRELATED / distance).
    overlap: the share of the shorter recording that they have in common.
    """

    pairs: tuple[tuple[int, int], ...] = ()
    evidence: float = 0.0
    overlap: float = 0.0


def match(first: Recording, second: Recording, clocks: tuple[Clock, Clock]) -> Match:
    """The individuals that one fundamental matrix explains best, under these clocks."""
    frames = first.numbers[np.isfinite(second.rows(_moments(first, clocks[0]), clocks[1]))]
    overlap = len(frames) / min(
        len(first.numbers),
        len(second.numbers) * second.stride * clocks[1].rate / (first.stride * clocks[0].rate),
    )
    if not len(frames):
        return Match()
    frames = frames[
        spread_indices(len(frames), max(SAMPLE // first.xy.shape[2] // first.xy.shape[1], 20))
    ]
    moments = clocks[0].rate * frames + clocks[0].offset
    (left, left_weights), (right, right_weights) = (
        _normalized(recording, *recording.around(moments, clock)[:2])
        for recording, clock in zip((first, second), clocks, strict=True)
    )
    # Each row is one individual of the first camera with one of the second.
    weights = np.minimum(left_weights[:, None], right_weights).reshape(-1, left.shape[1])
    counts = np.count_nonzero(weights, axis=1)
    usable = np.flatnonzero(counts >= LEAST_SHARED)
    if not len(usable):
        return Match()
    ours, theirs = np.divmod(usable, len(right))
    left, right, weights = left[ours], right[theirs], weights[usable]
    distances, trust = robust_fundamental(left, right, weights)[1:]
    chosen = [0]
    if len(usable) > 1:
        chosen = _best_group(_moment_matrices(left, right, trust), trust.sum(axis=1), ours, theirs)
        joint = (part[chosen].reshape(1, -1, *part.shape[2:]) for part in (left, right, weights))
        distances = robust_fundamental(*joint)[1].reshape(len(chosen), -1)
    logs = np.log(UNRELATED / np.hypot(distances, NEGLIGIBLE))
    evidence = (logs * weights[chosen]).sum() / weights[chosen].sum(axis=1).max()
    return Match(
        tuple(zip(ours[chosen].tolist(), theirs[chosen].tolist(), strict=True)),
        float(evidence),
        min(overlap, 1.0),
    )


def likely_offsets(
    first: Recording, second: Recording, clocks: tuple[Clock, Clock], count: int
) -> Array:
    """Offsets of the second clock at which the least-squares fit of F has its best local minima.

    The fit's moments are correlations in time, so Fourier transforms give them at all offsets.
    """
    step = first.stride * clocks[0].rate
    spectra, starts, size = [], [], 0
    spans = [
        recording.span(clock) for recording, clock in zip((first, second), clocks, strict=True)
    ]
    grids = [np.arange(span[0], span[1] + step / 2, step) for span in spans]
    size = 1 << int(len(grids[0]) + len(grids[1])).bit_length()
    upper, points = (
        np.triu_indices(3),
        spread_indices(first.xy.shape[2], max(2_000_000 // size // first.xy.shape[1], 6)),
    )
    for recording, clock, grid in zip((first, second), clocks, grids, strict=True):
        xy, weights = (part[:, :, points] for part in recording.at(grid, clock))
        xy, weights = _normalized(recording, xy, weights)
        products = weights[..., None] * xy[..., upper[0]] * xy[..., upper[1]]
        spectra.append(
            np.fft.rfft(products.reshape(len(xy), len(grid), len(points), 6), size, axis=1)
        )
        starts.append(grid[0])
    lags = np.arange(1 - len(grids[1]), len(grids[0]))
    symmetric = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    found = []
    for left in spectra[0]:
        for right in spectra[1].conj():
            sums = np.fft.irfft(left.mT @ right, size, axis=0)[lags]
            kept = np.flatnonzero(
                sums[:, 5, 5] >= max(LEAST_OVERLAP * sums[:, 5, 5].max(), LEAST_SHARED)
            )
            moments = sums[kept][:, symmetric[:, None, :, None], symmetric[None, :, None, :]]
            errors = np.pad(_algebraic_fit(moments.reshape(-1, 9, 9))[1], 1, constant_values=np.inf)
            minima = np.flatnonzero((errors[1:-1] <= errors[:-2]) & (errors[1:-1] < errors[2:]))
            found += [(errors[1 + at], lags[kept[at]]) for at in minima]
    best = list(dict.fromkeys(lag for _, lag in sorted(found)))[:count]
    return clocks[1].offset + starts[0] - starts[1] + step * np.array(best)


def robust_fundamental(left: Array, right: Array, weights: Array) -> tuple[Array, Array, Array]:
    """B fits of leftᵀ F right = 0 to (B, N, 3) well-scaled points with (B, N) weights.

    Returns F (B, 3, 3), the Sampson distances (B, N), and the weights that it ended with.
    """
    trust = weights
    for _ in range(REWEIGHTINGS):
        matrices = _algebraic_fit(_moment_matrices(left, right, trust))[0]
        lines, others = right @ matrices.mT, left @ matrices
        slopes = (lines[..., :2] ** 2 + others[..., :2] ** 2).sum(axis=2) + 1e-300
        distances = np.abs(np.einsum("bna,bna->bn", left, lines)) / np.sqrt(slopes)
        logs = (weights * np.log(np.hypot(distances, NEGLIGIBLE))).sum(axis=1) / weights.sum(axis=1)
        trust = weights / (1 + (distances / (3 * np.exp(logs)[:, None])) ** 2) ** 2
    return matrices, distances, trust


def _moments(recording: Recording, clock: Clock) -> Array:
    return clock.rate * recording.numbers + clock.offset


def _normalized(recording: Recording, xy: Array, weights: Array) -> tuple[Array, Array]:
    """(T, M·P, 3) homogeneous points about their middle, in subjects' radii, and their weights."""
    weights = np.where(weights >= CONFIDENT, weights, 0.0)
    middle = np.einsum("mtp,mtpa->a", weights, xy) / max(weights.sum(), 1e-300)
    points = homogeneous((xy - middle) / recording.radius).swapaxes(0, 1)
    return points.reshape(len(points), -1, 3), weights.swapaxes(0, 1).reshape(len(points), -1)


def _moment_matrices(left: Array, right: Array, weights: Array) -> Array:
    """(B, 9, 9)."""
    rows = (left[..., None] * right[..., None, :]).reshape(*weights.shape, 9)
    return (rows * weights[..., None]).mT @ rows


def _algebraic_fit(moments: Array) -> tuple[Array, Array]:
    """Taubin's F (B, 3, 3) and its mean squared distance (B,), from (B, 9, 9) moments."""
    blocks = moments.reshape(-1, 3, 3, 3, 3)
    across = np.diag([1.0, 1.0, 0.0])
    slopes = np.einsum("ac,nbd->nabcd", across, blocks[:, 2, :, 2]) + np.einsum(
        "nac,bd->nabcd", blocks[:, :, 2, :, 2], across
    )
    slopes = slopes.reshape(-1, 9, 9)[:, :8, :8]
    slopes = slopes + 1e-9 * np.einsum("nii->n", slopes)[:, None, None] * np.eye(8)
    means = moments[:, 8, :8] / moments[:, 8, 8:]
    scatter = moments[:, :8, :8] - moments[:, 8:, 8:] * means[:, :, None] * means[:, None]
    whiten = np.linalg.inv(np.linalg.cholesky(slopes))
    values, vectors = np.linalg.eigh(whiten @ scatter @ whiten.mT)
    entries = (whiten.mT @ vectors[:, :, :1])[..., 0]
    matrices = np.column_stack([entries, -(entries * means).sum(axis=1)]).reshape(-1, 3, 3)
    return matrices, np.maximum(values[:, 0], 0.0)


def _best_group(moments: Array, counts: Array, ours: Array, theirs: Array) -> list[int]:
    """The pairs of individuals that most detections speak for together, grown from each pair."""

    def support(totals: Array, count: Array) -> Array:
        return count * np.log(UNRELATED / np.sqrt(_algebraic_fit(totals)[1] + NEGLIGIBLE**2))

    best, most, alone = [0], -np.inf, support(moments, counts)
    for seed in np.argsort(-alone)[:16].tolist():
        group, value = [seed], alone[seed]
        while len(
            free := np.flatnonzero(~np.isin(ours, ours[group]) & ~np.isin(theirs, theirs[group]))
        ):
            values = support(
                moments[group].sum(axis=0) + moments[free], counts[group].sum() + counts[free]
            )
            if values.max() <= value:
                break
            group, value = [*group, int(free[values.argmax()])], values.max()
        if value > most:
            best, most = group, value
    return best
