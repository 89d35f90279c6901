"""A surface that bends without stretching, seen from afar.

Without perspective no depth is the greatest, so there is no convex start. Each edge is first as
long as its longest images. A search for the folds and a smooth fit then take turns.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.coverage import scattered
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import transposed
from nrsfm.core.parts import DataTerm, Offer, Problem, setting
from nrsfm.core.summary import Monitor, Summary
from nrsfm.geometry.surface import lifted
from nrsfm.geometry.views import Views
from nrsfm.lowrank.cameras.upgrade import weak_perspective_start
from nrsfm.scene.checks import flat_tracks
from nrsfm.scene.isometric.folds import mirror_signs, refolded
from nrsfm.scene.isometric.landmarks import Landmarks, filled
from nrsfm.scene.isometric.mesh import Mesh
from nrsfm.scene.isometric.smooth_surface import STEPS, SmoothFit, Surface

# A stiffer surface would prefer wrong folds, and a softer one could not tell them from right ones.
DEGREES = (6, 6, 8)
EDGES = 800
# An edge starts as long as this quantile of its images; the longest may be a wrong track.
LONGEST = 0.95
# The solver's tolerance is for each link's robust loss; this makes it a share of the whole cost.
TOLERANCE_FACTOR = 30.0
# A median change of length above which the user is warned.
IMPLAUSIBLE_STRAIN = 0.02


@dataclass(frozen=True, kw_only=True)
class IsometricAffine(Problem):
    """A smooth surface that keeps its lengths, under an orthographic or weak-perspective camera."""

    name = "isometric-affine"
    command = "reconstruct"

    scaled: bool = setting(True, "Let the scale vary between frames; false is orthographic.")
    neighbours: int = setting(12, "How many other points each point is joined to.", ge=3, le=200)
    landmarks: int = setting(
        200, "Solve for at most this many points, and interpolate the rest.", ge=10, le=5000
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.EDGES})

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> "AffineTerm":
        if data.intrinsics is not None:
            monitor.note("an affine camera does not use the intrinsics; -c isometric does")
        return AffineTerm(Landmarks.of(data, self.landmarks, self.neighbours, monitor), self.scaled)


class AffineTerm(DataTerm):
    def __init__(self, landmarks: Landmarks, scaled: bool) -> None:
        self._landmarks, self._scaled = landmarks, scaled
        self._views = Views.of(landmarks.data)
        self._image = self._views.points[np.ix_(landmarks.kept, landmarks.chosen)]

    def solve(self, iterations: int, tolerance: float) -> tuple[Estimate, Summary]:
        landmarks, monitor = self._landmarks, self._landmarks.monitor
        scales = np.ones(len(self._image))
        # Any fair lengths lay the surface flat, and these are safe from wrong tracks.
        mesh = landmarks.mesh(self._image, _long_images(self._image, landmarks, scales, 0.75))
        mesh = mesh.without(mesh.misplaced()).thinned(EDGES)
        if self._scaled:
            cameras = weak_perspective_start(mesh.image, mesh.seen * 1.0)
            scales = 1 / np.maximum(np.linalg.norm(cameras[:, :2, :3], axis=(1, 2)), 1e-9)
            scales /= np.median(scales)
        lengths = (_long_images(mesh.image, mesh, scales, LONGEST) / scales[:, None]) ** 2
        surface = Surface(np.zeros(mesh.seen.shape), scales, np.zeros(3))
        for degree in DEGREES:
            fit = SmoothFit(mesh, degree, zooms=self._scaled)
            surface = refolded(fit, surface, lengths, monitor.rng)
            descent = fit.descent(surface, TOLERANCE_FACTOR * tolerance)
            for cost in islice(descent, min(STEPS, max(iterations - len(monitor.history), 0))):
                monitor.record(cost, degree=degree)
            surface, lengths = descent.state, fit.lengths(descent.state)
        return self._estimate(fit, surface), monitor.summary(descent.stop)

    def _estimate(self, fit: SmoothFit, surface: Surface) -> Estimate:
        landmarks, views, mesh = self._landmarks, self._views, fit.mesh
        self._judge(fit, surface)
        scales = surface.scales[:, None, None] / np.median(surface.scales)
        points = scales * surface.points(mesh.image)
        points[..., 2] *= self._mirrors(points, mesh.seen)[:, None]
        astray = _astray(fit, surface) | (landmarks.seen & ~mesh.seen)
        points[~mesh.seen | astray] = np.nan
        spread = np.full(mesh.seen.shape, fit.noise)
        points = filled(points, spread)

        known = ~np.isnan(points).any(axis=(0, 2))
        image = np.where(landmarks.visible[..., None], views.points[landmarks.kept], np.nan)
        shapes = np.full((*image.shape[:2], 3), np.nan)
        deviations, wrong = np.full(image.shape[:2], fit.noise), np.zeros_like(landmarks.visible)
        others = np.asarray(landmarks.visible.any(axis=0))
        others[landmarks.chosen] = False
        if others.any() and known.any():
            shapes[:, others], nearest = lifted(points[:, known], scales * image[:, others])
            deviations[:, others] = spread[:, known][:, nearest]
        chosen = landmarks.chosen
        shapes[:, chosen], deviations[:, chosen], wrong[:, chosen] = points, spread, astray
        estimate = landmarks.estimate(views.unit * shapes, views.unit * deviations, wrong)
        assert estimate.translations is not None
        zooms = scattered(1 / scales[:, 0], landmarks.kept)
        shifts = np.pad(zooms * estimate.translations[:, :2] + views.offsets, ((0, 0), (0, 1)))
        return replace(estimate, translations=shifts, scales=zooms[:, 0])

    def _mirrors(self, points: Array, seen: Array) -> Array:
        """(F,) signs of the depths. Only known cameras tell the clip from its mirror image."""
        landmarks = self._landmarks
        counts = np.maximum(seen.sum(axis=1), 1)[:, None, None]
        points = (points - points.sum(axis=1, keepdims=True) / counts) * seen[..., None]
        ordered = np.zeros(len(points) - 1, bool)
        if landmarks.continuity is not None:
            ordered = landmarks.continuity > 0
        else:
            landmarks.monitor.warn(
                "the frames are in no time order, so depth may be reversed in some: each takes the "
                "mirror image that is bent more like the others"
            )
        signs = mirror_signs(points, seen, ordered)
        if (rotations := landmarks.data.rotations) is None:
            return signs * (np.sign(signs @ (points[..., 2] ** 3).sum(axis=1)) or 1.0)
        rotations = rotations[landmarks.kept]
        across = (points[..., :2] @ rotations[:, :2]).sum(axis=0)
        along = transposed(signs[:, None] * points[..., 2]) @ rotations[:, 2]
        return signs * (np.sign(np.vdot(across, along)) or 1.0)

    def _judge(self, fit: SmoothFit, surface: Surface) -> None:
        mesh, monitor = fit.mesh, self._landmarks.monitor
        squares = (mesh.along(surface.points(mesh.image)) ** 2).sum(axis=2)
        ratios = squares[mesh.weights > 0] / (fit.lengths(surface)[mesh.weights > 0] + 1e-300)
        strain = float(np.median(np.abs(np.sqrt(ratios) - 1)))
        zoom = float(np.log(surface.scales).std())
        monitor.report.update(median_strain=strain, misfit=fit.noise, zoom=zoom)
        if strain > IMPLAUSIBLE_STRAIN:
            monitor.warn(
                f"a typical edge changes its length by {strain:.1%}: the subject is not a surface "
                "that keeps its lengths, or the tracks are very noisy"
            )
        if flat_tracks(self._image, mesh.seen):
            monitor.warn(
                "the tracks cannot determine depth, so it is a guess: the subject is flat, or the "
                "view does not turn around it"
            )


def _long_images(image: Array, graph: Landmarks | Mesh, scales: Array, share: float) -> Array:
    """(E,) the lengths that this share of each edge's images stay below."""
    spans = np.linalg.norm(np.subtract(*image.transpose(1, 0, 2)[graph.pairs.T]), axis=2) * scales
    spans = np.sort(np.where(graph.weights.T > 0, spans, np.inf), axis=1)
    places = np.round(share * ((graph.weights > 0).sum(axis=0) - 1)).astype(int)
    return np.nan_to_num(spans[np.arange(len(spans)), places], posinf=0.0) + 1e-12


def _astray(fit: SmoothFit, surface: Surface) -> Array:
    """(F, L) booleans: most of the landmark's links are far from their lengths."""
    far = np.abs(fit.misses(surface)) > max(5 * fit.noise, 0.01)
    votes = np.zeros(fit.mesh.seen.shape[::-1])
    np.add.at(votes, fit.mesh.pairs, ((far - 0.5) * (fit.mesh.weights > 0)).T[:, None])
    return votes.T > 0
