"""A surface that bends without stretching, seen by a pinhole camera."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import DataTerm, Offer, Problem, setting
from nrsfm.core.summary import Monitor
from nrsfm.geometry.lenses import Pinhole
from nrsfm.geometry.projection import homogeneous
from nrsfm.geometry.resection import centred_intrinsics, checked_intrinsics, image_centre
from nrsfm.geometry.views import Views
from nrsfm.scene.isometric.folds import refolded
from nrsfm.scene.isometric.landmarks import Landmarks, filled
from nrsfm.scene.isometric.mesh import Mesh
from nrsfm.scene.isometric.smooth_surface import SmoothFit, Surface

DEGREES = (4, 6)
TOLERANCE = 2e-3
# The principal point shows only in small changes of length, so calibration fits more closely.
FINE_DEGREE, FINE_TOLERANCE = 8, 3e-4
# A frame that misses by this many times what a typical one does may be folded wrongly.
POOR_FRAME = 1.5
# In rms radii of the tracks: a typical focal length, and one over the longest.
USUAL_FOCAL, LEAST_PERSPECTIVE = 5.5, 0.005
# Tracks show the principal point only to about this many radians, since their least bias moves it.
# Within that, the middle of a common frame that holds them is the better guess, unless it raises
# the misfit by this factor.
CENTRE_ERROR, CENTRE_MISFIT = 0.15, 1.1
VIDEO_SIZES = [(4 * n, 3 * n) for n in (80, 160, 320)]
VIDEO_SIZES += [(16 * n, 9 * n) for n in (40, 80, 120, 160, 240)]
MOST_EDGES = 1500
MOST_LINKS = 200_000


@dataclass(frozen=True, kw_only=True)
class Isometric(Problem):
    """A surface, such as paper or cloth, whose neighbouring points keep their distances."""

    name = "isometric"
    command = "reconstruct"

    neighbours: int = setting(16, "How many other points each point is joined to.", ge=3, le=200)
    landmarks: int = setting(
        1000, "Solve for at most this many points, and interpolate the rest.", ge=10, le=5000
    )
    focal: float | None = setting(
        None, "The focal length in the input's units, if there are no intrinsics.", gt=0
    )
    principal_point: tuple[float, float] | None = setting(
        None,
        "The principal point that goes with `focal`; by default the middle of the image, or of the "
        "tracks if its size is unknown.",
    )
    calibrate: bool = setting(
        False,
        "Without intrinsics, estimate the focal length, starting from `focal` if that is given, "
        "and the principal point unless it or the image's size is given.",
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.EDGES})

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> "IsometricTerm":
        if data.intrinsics is None and self.focal is None and not self.calibrate:
            raise InputError(
                "an isometric surface needs a calibrated camera; give --intrinsics F,CX,CY "
                "or --set problem.calibrate=true"
            )
        landmarks = Landmarks.of(data, self.landmarks, self.neighbours, monitor)
        if data.intrinsics is not None:
            return IsometricTerm(landmarks, checked_intrinsics(data.intrinsics))
        pixels, centre = data.tracks[data.visible], self.principal_point or image_centre(data)
        if not self.calibrate:
            assert self.focal is not None
            return IsometricTerm(landmarks, centred_intrinsics(pixels, self.focal, centre))
        focal = self.focal or USUAL_FOCAL * Views.of(data).unit
        intrinsics = centred_intrinsics(pixels, focal, centre or pixels.mean(axis=0))
        return IsometricTerm(landmarks, intrinsics, 1 if centre else 3)


class IsometricTerm(DataTerm):
    """A node is a landmark in one frame, whose unknown is its range along its ray. A link is an
    edge in one frame.

    Nodes are numbered frame by frame, so that linked ones have close numbers.

    Attributes:
        node_frames: (N,) the frame of each node, in rising order.
        first: (M,) the lower node of each link.
        second: (M,) its higher node.
        edges: (M,) its edge.
        weights: (M,) of the links.
        chords: (M,) squared distances between the links' unit rays.
        lens_size: how many numbers of the lens are still to be found, as in `SmoothFit`.
    """

    def __init__(self, landmarks: Landmarks, intrinsics: Array, lens_size: int = 0) -> None:
        self.landmarks, self.intrinsics, self.lens_size = landmarks, intrinsics, lens_size
        seen, pairs, data = landmarks.seen, landmarks.pairs, landmarks.data
        frames, self.edges = np.nonzero(landmarks.weights)
        self.weights = landmarks.weights[frames, self.edges]
        self.first, self.second = (np.cumsum(seen) - 1)[
            frames * seen.shape[1] + pairs[self.edges].T
        ]
        self.node_frames = np.nonzero(seen)[0]
        pixels = data.tracks[np.ix_(landmarks.kept, landmarks.chosen)]
        self._image = Pinhole(intrinsics).rays(pixels)[..., :2]
        rays = homogeneous(self._image[seen])
        self._ray_lengths = np.linalg.norm(rays, axis=1)
        rays /= self._ray_lengths[:, None]
        chords = sum((axis[self.first] - axis[self.second]) ** 2 for axis in rays.T)
        self.chords = np.maximum(chords, 1e-8 * np.mean(chords))

    def distances(self, ranges: Array) -> Array:
        """(M,) lengths of the links, from (N,) ranges."""
        near, far = ranges[self.first], ranges[self.second]
        return np.sqrt((near - far) ** 2 + near * far * self.chords)

    def smoothed(self, weights: Array, ranges: Array, lengths: Array) -> Array:
        """The (N,) ranges of a smooth surface, from the links' (M,) weights, and a start of (N,)
        ranges and (E,) lengths."""
        mesh, surface = self._surface(weights, ranges, lengths)
        for degree in DEGREES:
            surface = (fit := SmoothFit(mesh, degree)).solve(surface, TOLERANCE)
        misses = np.abs(fit.misses(surface)) * (mesh.weights > 0)
        worst = np.sqrt((misses**2).sum(axis=1) / np.maximum((misses > 0).sum(axis=1), 1))
        if worst.max() > POOR_FRAME * np.median(worst):
            rng = self.landmarks.monitor.rng
            surface = fit.solve(refolded(fit, surface, fit.lengths(surface), rng), TOLERANCE)
        return self._ranges(surface)

    def calibrated(self, ranges: Array, lengths: Array) -> tuple["IsometricTerm", Array]:
        """The term under the lens that keeps a smooth surface's lengths best, and the (N,) ranges
        of that surface. From a start as for `smoothed`."""
        mesh, surface = self._surface(self.weights, ranges, lengths)
        unit, rng = surface.lens[0], self.landmarks.monitor.rng
        surface = SmoothFit(mesh, DEGREES[0], 1).solve(surface, TOLERANCE)
        # A free principal point would run off to excuse wrong folds, so those are mended first.
        fit = SmoothFit(mesh, DEGREES[1], 1)
        for _ in range(2):
            fit.update(surface)
            surface = fit.solve(refolded(fit, surface, fit.lengths(surface), rng), TOLERANCE)
        fit = SmoothFit(mesh, FINE_DEGREE, self.lens_size)
        surface = fit.solve(surface, FINE_TOLERANCE)
        sign, report = np.sign(surface.lens[0]) or 1.0, self.landmarks.monitor.report
        surface = Surface(sign * surface.relief, surface.scales, sign * surface.lens)
        report["misfit"] = fit.noise
        if self.lens_size > 1 and (size := self._video_size(self._lens(surface, unit))):
            centre = np.linalg.solve(self.intrinsics, [size[0] / 2, size[1] / 2, 1.0])[:2] / unit
            # About that centre, the principal point stays put while the focal length is fitted.
            held = SmoothFit(replace(mesh, image=mesh.image - centre), FINE_DEGREE, 1)
            other = held.solve(replace(surface, lens=surface.lens * [1, 0, 0]), FINE_TOLERANCE)
            if held.noise < CENTRE_MISFIT * fit.noise:
                surface = replace(other, lens=other.lens[0] * np.append(1.0, centre))
                report["guessed_image_size"] = list(size)
        term = IsometricTerm(self.landmarks, self._lens(surface, unit))
        surface.lens[0] = report["perspective"] = max(float(surface.lens[0]), LEAST_PERSPECTIVE)
        return term, term._ranges(surface)

    def _lens(self, surface: Surface, unit: float) -> Array:
        """The (3, 3) intrinsics of a surface whose image was divided by `unit`."""
        focal = unit / max(surface.lens[0], LEAST_PERSPECTIVE)
        change = np.diag([focal, focal, 1.0])
        change[:2, 2] = focal * surface.lens[1:]
        return self.intrinsics @ change

    def _video_size(self, intrinsics: Array) -> tuple[int, int] | None:
        """The common frame that holds the tracks, and whose middle is near the principal point."""
        pixels = self.landmarks.data.tracks[self.landmarks.data.visible]
        low, high = np.quantile(pixels, [0.001, 0.999], axis=0)
        sizes = np.vstack([VIDEO_SIZES, np.fliplr(VIDEO_SIZES)])
        angles = np.linalg.norm(sizes / 2 - intrinsics[:2, 2], axis=1) / intrinsics[0, 0]
        angles[((low < 0) | (high > sizes)).any(axis=1)] = np.inf
        width, height = sizes[angles.argmin()].tolist()
        return (width, height) if angles.min() < CENTRE_ERROR else None

    def _surface(self, weights: Array, ranges: Array, lengths: Array) -> tuple[Mesh, Surface]:
        seen, frames = self.landmarks.seen, self.node_frames
        unit = float(np.sqrt(self._image[seen].var(axis=0).sum()))
        mesh = self.landmarks.mesh(self._image / unit, lengths)
        mesh = replace(mesh, weights=np.zeros_like(mesh.weights))
        mesh.weights[frames[self.first], self.edges] = weights
        depths, relief = ranges / self._ray_lengths, np.zeros(seen.shape)
        middles = np.bincount(frames, depths, len(seen)) / np.maximum(seen.sum(axis=1), 1)
        relief[seen] = (depths / middles[frames] - 1) / unit
        surface = Surface(relief, unit * middles + (middles == 0), np.array([unit, 0.0, 0.0]))
        return mesh.thinned(int(np.clip(MOST_LINKS / len(seen), 200, MOST_EDGES))), surface

    def _ranges(self, surface: Surface) -> Array:
        inverse = surface.lens[0]
        depths = np.maximum(surface.relief[self.landmarks.seen] + 1 / inverse, 0.05 / inverse)
        return surface.scales[self.node_frames] * depths * self._ray_lengths

    def node_sums(self, on_first: Array, on_second: Array) -> Array:
        """(N,) sums of what each link gives to its two nodes."""
        count = len(self.node_frames)
        return np.bincount(self.first, on_first, count) + np.bincount(self.second, on_second, count)

    def estimate(self, ranges: Array, deviations: Array, outliers: Array) -> Estimate:
        """From the nodes' (N,) ranges, their standard deviations, and which are wrong."""
        landmarks, unit = self.landmarks, np.mean(ranges / self._ray_lengths)
        depths, spread = np.full((2, *landmarks.seen.shape), np.nan)
        depths[landmarks.seen] = np.where(outliers, np.nan, ranges / self._ray_lengths / unit)
        spread[landmarks.seen] = deviations / unit
        points = filled(depths[..., None] * homogeneous(self._image), spread)
        image = Pinhole(self.intrinsics).rays(landmarks.data.tracks[landmarks.kept])[..., :2]
        points, spread = landmarks.interpolated(_inverted(points), spread, image)
        wrong = landmarks.seen & np.isnan(depths)
        estimate = landmarks.estimate(_inverted(points), spread, wrong)
        return replace(estimate, intrinsics=self.intrinsics)


def _inverted(points: Array) -> Array:
    """(x, y, 1) / z for (..., 3) points, which keeps planes flat and is its own inverse."""
    return homogeneous(points[..., :2]) / points[..., 2:]
