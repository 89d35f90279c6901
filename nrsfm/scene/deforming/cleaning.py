"""Removing noise, outliers and gaps from 2D tracks, with no camera model.

The x and the y coordinates of the P points share one Gaussian, learned by EM, with one covariance
for the points' places and one for their accelerations. Any linear relation between points holds in
every view, so the model suits all cameras and commits to no depths.
"""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.linalg import transposed
from nrsfm.core.summary import Counter
from nrsfm.lowrank.fill import fill_gaps
from nrsfm.optim.chain import solve_chain
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.model import Scene
from nrsfm.scene.timeline import stationary_weights

# The most that a faint mode's acceleration varies, beside its place. Anything rougher is taken for
# noise, from which it could not be told.
ROUGHEST = 0.1
# Iterations, and frames to learn on, to solve at once, and in a run: all trade time or memory for
# a little accuracy.
ITERATIONS, LEARNING_FRAMES, CHUNK = 12, 1200, 2000
LEARNING_RUN, RUN, MARGIN = 30, 200, 20
# In units of the rms radius: noise that is not worth removing, the finest detail that is modelled,
# and the least outlier.
NEGLIGIBLE_NOISE, FINEST = 5e-4, 1e-4
LEAST_OUTLIER = 0.05
# Fewer would catch smaller outliers, and take fast movements for some.
OUTLIER_DEVIATIONS = 5.0
STENCIL = np.array([1.0, -2.0, 1.0])


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Attributes:
    points: (F, P, 2), complete.
    variances: (F, P) of either coordinate.
    outliers: (F, P) booleans.
    noise: standard deviation of an observed coordinate.
    """

    points: Array
    variances: Array
    outliers: Array
    noise: float


@dataclass(frozen=True, eq=False)
class Detections:
    """A factor, the data: how far the points' images lie from the tracks.

    The scene's first two coordinates are the image. It learns the noise, and what to set aside.

    Attributes:
        points: (F, P, 2).
        weights: (F, P), 0 where hidden.
        noise: the variance of a coordinate.
        robust: whether `fit` looks for outliers.
        inliers: (F, P) near 1, and near 0 for an observation far from where the others put it.
    """

    points: Array
    weights: Array
    noise: float
    robust: bool
    inliers: Array | float = 1.0

    @property
    def precisions(self) -> Array:
        return self.weights * self.inliers / self.noise

    def cost(self, scene: Scene) -> float:
        return float(np.vdot(self.precisions, self._squares(scene)))

    def linearize(self, scene: Scene, system: "_ImageSystem") -> None:
        precisions, each = self.precisions, np.arange(self.weights.shape[1])
        system.diagonal[:, each, each] += precisions
        system.target += precisions[..., None] * self.points

    def fit(self, scene: Scene) -> "Detections":
        """From a `_Smoothed` posterior, by each observation's error if it were left out."""
        assert isinstance(scene, _Smoothed)
        squares, weights, inliers = self._squares(scene), self.weights, np.ones(self.weights.shape)
        freedom = np.maximum(1 - self.precisions * scene.variances, 1e-6)
        if self.robust:
            expected = scene.variances / freedom + self.noise / np.maximum(weights, 1e-9)
            excess = squares / freedom**2 / (OUTLIER_DEVIATIONS**2 * expected + LEAST_OUTLIER**2)
            inliers = np.where(weights > 0, 1 / (1 + excess**3), 1.0)
        noise = (weights * inliers * squares).sum() / (2 * (inliers * freedom)[weights > 0].sum())
        return replace(self, noise=noise, inliers=inliers)

    def _squares(self, scene: Scene) -> Array:
        return ((self.points - scene.shapes[..., :2]) ** 2).sum(axis=2)


@dataclass(eq=False)
class _ImageSystem:
    """Normal equations for the images themselves, as `solve_chain` takes them."""

    diagonal: Array
    upper: Array
    target: Array


@dataclass(eq=False)
class _Model:
    """(P, P) precisions of places and accelerations."""

    places: Array
    accelerations: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class _Smoothed(Scene):
    """Posterior means (F, P, 2), and covariances within frames and with the next two."""

    within: Array
    ahead: Array

    @property
    def variances(self) -> Array:
        return np.einsum("fpp->fp", self.within)


def clean_tracks(
    points: Array,
    weights: Array,
    continuity: Array | None,
    robust: bool,
    advance: Counter | None = None,
    passes: int = 5,
) -> Cleaned:
    """Clean (F, P, 2) points of rms radius 1, with (F, P) weights that are 0 where hidden.

    `continuity` (F − 1,) is 1 where a frame continues into the next; None if frames are unordered.
    A long sequence is searched for outliers at most `passes` times.
    """
    frames = len(points)
    noise, worst = _roughness(points, continuity) if (weights > 0).all() else (np.inf, np.inf)
    if noise < NEGLIGIBLE_NOISE and worst < LEAST_OUTLIER:
        return Cleaned(points, np.full(weights.shape, noise**2), weights < 0, noise)
    # Real jitter of a few points would otherwise raise the noise, and be smoothed away.
    most = (1.5 * noise) ** 2 if (weights == 1).all() else np.inf
    bends = None if continuity is None else np.append(continuity[:-1] * continuity[1:], [0, 0])
    if frames <= LEARNING_FRAMES:
        _, smoothed, data = _learn(Detections(points, weights, most, robust), bends)
        return Cleaned(
            smoothed.shapes, smoothed.variances, np.less(data.inliers, 0.5), data.noise**0.5
        )
    sample, sample_bends = _in_runs(bends, _learning_frames(frames, bends is not None))
    model, _, data = _learn(
        Detections(points[sample], weights[sample], most, robust), sample_bends, LEARNING_RUN
    )
    cleaned = Cleaned(np.empty_like(points), np.empty(weights.shape), weights < 0, data.noise**0.5)
    margin = 0 if bends is None else MARGIN
    length = min(RUN + 2 * margin, frames)

    def solve(chunk: Chunk) -> None:
        place = chunk[2]
        # Overlapping runs, each of which is trusted only away from its ends.
        wanted = np.arange(place.start, place.stop)
        starts = np.clip(wanted[::RUN] - margin, 0, frames - length)
        some, some_bends = _in_runs(bends, starts[:, None] + np.arange(length))
        detections = Detections(points[some], weights[some], data.noise, robust)
        smoothed, inliers = _apply(model, detections, some_bends, length, passes)
        runs = (wanted - place.start) // RUN
        inner = runs * length + wanted - starts[runs]
        cleaned.points[place] = smoothed.shapes[inner]
        cleaned.variances[place] = smoothed.variances[inner]
        cleaned.outliers[place] = inliers[inner] < 0.5

    map_chunks(solve, overlapping_chunks(frames, CHUNK, 0), advance)
    return cleaned


def _roughness(points: Array, continuity: Array | None) -> tuple[float, float]:
    """The noise of complete tracks, or more; and their largest outlier.

    Each is what remains of a coordinate once the other points, or the frames around it, have
    predicted it.
    """
    rows = transposed(points - points.mean(axis=1, keepdims=True))
    count = rows.shape[2]
    if continuity is not None and len(rows) > 12:
        unbroken = np.convolve(continuity, np.ones(4), "valid") == 4
        rows = np.diff(rows, 4, axis=0)[unbroken] / np.sqrt(70)
    rows = rows.reshape(-1, count)
    if len(rows) < 2 * count:
        return (float(np.sqrt(np.mean(rows**2))) if len(rows) else np.inf), 0.0
    covariance = rows.T @ rows / len(rows)
    centring = np.eye(count) - 1 / count
    # The ridge keeps a direction that only one outlier excites from explaining that outlier.
    precision = centring @ np.linalg.inv(covariance + (10 * FINEST) ** 2 * np.eye(count)) @ centring
    worst = np.abs(rows @ precision / np.diag(precision)).max()
    typical = np.sqrt(max(np.linalg.eigvalsh(covariance)[max(count // 5, 1)], 0.0))
    return float(typical), float(worst)


def _learning_frames(frames: int, ordered: bool) -> Array:
    """(N, L) frames from all over the sequence; in short runs if they are in time order."""
    length = LEARNING_RUN if ordered else 1
    starts = spread_indices(frames - length + 1, LEARNING_FRAMES // length)
    return starts[:, None] + np.arange(length)


def _in_runs(bends: Array | None, runs: Array) -> tuple[Array, Array | None]:
    """(N, L) runs of frames as one sequence, and its bends, of which none spans two runs."""
    if bends is None:
        return runs.ravel(), None
    kept = bends[runs]
    kept[:, -2:] = 0
    return runs.ravel(), kept.ravel()


def _learn(
    given: Detections, bends: Array | None, run: int | None = None
) -> tuple[_Model, _Smoothed, Detections]:
    """The `given` noise is the most that it can be."""
    frames, count = given.weights.shape
    # Hidden points start as good guesses, which the wide first ridge allows for.
    smoothed = _Smoothed(
        fill_gaps(given.points, given.weights),
        within=np.zeros((frames, count, count)),
        ahead=np.zeros((frames, count, 0 if bends is None else 2 * count)),
    )
    found = replace(given, noise=0.0)
    for least in np.geomspace(0.05, FINEST, ITERATIONS) ** 2:
        # Noise is overstated at first, or the covariances would take it for signal.
        data = replace(found, noise=max(least, min(found.noise, given.noise)))
        model = _fitted(smoothed, bends, 0.1 * least, data.noise)
        smoothed = _smooth(model, data, smoothed, bends, run)
        found = data.fit(smoothed)
    return model, smoothed, replace(found, noise=data.noise)


def _apply(
    model: _Model, data: Detections, bends: Array | None, run: int, passes: int
) -> tuple[_Smoothed, Array]:
    for _ in range(passes):
        smoothed = _smooth(model, data, Scene(data.points), bends, run)
        before, data = data.inliers, replace(data.fit(smoothed), noise=data.noise)
        if (np.abs(data.inliers - before) > 0.5).mean() < 1e-4:
            break
    return smoothed, np.asarray(data.inliers)


def _fitted(smoothed: _Smoothed, bends: Array | None, ridge: float, noise: float) -> _Model:
    """The M-step."""
    points, count = smoothed.shapes, smoothed.shapes.shape[1]
    centring = np.eye(count) - 1 / count

    def covariance(samples: Array, spread: Array, total: float, ridge: float) -> Array:
        rows = transposed(samples).reshape(-1, count)
        return centring @ (rows.T @ rows / 2 + spread) @ centring / total + ridge * np.eye(count)

    places = covariance(points, smoothed.within.sum(axis=0), len(points), ridge)
    whitening = np.linalg.inv(np.linalg.cholesky(places))
    if bends is None or not bends.any():
        return _Model(centring @ whitening.T @ whitening @ centring, None)
    bands = _bands(bends)
    cross = np.einsum("lf,fplq->pq", bands[1:], smoothed.ahead.reshape(-1, count, 2, count))
    spread = np.tensordot(bands[0], smoothed.within, 1) + cross + cross.T
    bent = np.diff(points, 2, axis=0) * bends[:-2, None, None]
    accelerations = covariance(bent, spread, bends.sum(), 0.1 * ridge)
    ratios, modes = np.linalg.eigh(whitening @ accelerations @ whitening.T)
    modes = centring @ whitening.T @ modes
    ratios = np.maximum(np.minimum(ratios, ROUGHEST), ratios - 6 * noise * (modes**2).sum(axis=0))
    return _Model(*((modes * weights) @ modes.T for weights in stationary_weights(ratios, 2)))


def _smooth(
    model: _Model, data: Detections, scene: Scene, bends: Array | None, run: int | None
) -> _Smoothed:
    """The E-step."""
    frames, count = data.weights.shape
    diagonal = np.tile(model.places, (frames, 1, 1))
    # A frame with nothing visible would have no place at all.
    diagonal += (data.precisions.sum(axis=1) < 1)[:, None, None]
    upper = np.zeros((frames, count, 0))
    if bends is not None and model.accelerations is not None:
        bands = _bands(bends)[:, :, None, None]
        diagonal += bands[0] * model.accelerations
        upper = np.concatenate([band * model.accelerations for band in bands[1:]], axis=2)
    system = _ImageSystem(diagonal, upper, np.zeros((frames, count, 2)))
    data.linearize(scene, system)
    points, within, ahead = solve_chain(system.diagonal, system.upper, system.target, run)
    return _Smoothed(points, within=within, ahead=ahead)


def _bands(bends: Array) -> Array:
    """(3, F) diagonals of Dᵀ diag(bends) D, for D the second difference that starts at a frame."""
    products = [STENCIL[: 3 - lag] * STENCIL[lag:] for lag in range(3)]
    return np.stack([np.convolve(bends, product)[: len(bends)] for product in products])
