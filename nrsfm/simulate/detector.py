"""The errors of a pose tracker, with the confidences that it reports."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.simulate import degrade


@dataclass(frozen=True)
class Detector:
    """Sizes are shares of one subject's rms radius in the image.

    Attributes:
        noise: its standard deviation on each coordinate.
        correlation: of the noise in one frame with that in the next.
        outliers: the share of detections that are off by 0.3 to 1 radius, for 1 to 5 frames at
            a time, with a confidence below 0.4. The others have one above 0.7.
        hide, occlude: as in `degrade`.
        swaps: the share of the last camera's frames in which a subject's left and right are
            exchanged, for 5 to 20 frames at a time, with full confidence.
    """

    noise: float = 0.0
    correlation: float = 0.0
    outliers: float = 0.0
    hide: float = 0.0
    occlude: float = 0.0
    swaps: float = 0.0

    def detect(self, clean: Tracks, rng: np.random.Generator, swapping: bool) -> Tracks:
        """Each kind has its own random stream, so adding one leaves the others as they were."""
        sure, noise, wrong, hiding, occluding, swaps = rng.spawn(6)
        size = clean.tracks.shape[:2]
        owners = np.unique(clean.individuals or ("",) * clean.points, return_inverse=True)[1]
        one = degrade.rms_radius(Tracks(clean.tracks[:, owners == 0]))
        tracks = clean.tracks + self.noise * one * self._noise(size, noise)
        confidence = sure.uniform(0.7, 1.0, size)

        lost = degrade.runs_of(size, self.outliers, (1, 5), wrong)
        run = np.cumsum(lost & ~np.roll(lost, 1, axis=0), axis=0) % size[0]
        offs = wrong.uniform(0.3, 1, size) * np.exp(2j * np.pi * wrong.random(size))
        offs = one * np.take_along_axis(offs, run, axis=0)[lost]
        tracks[lost] += np.column_stack([offs.real, offs.imag])
        confidence[lost] = wrong.uniform(0.02, 0.4, lost.sum())

        if swapping and clean.symmetry is not None:
            twin = np.arange(clean.points)
            twin[clean.symmetry] = clean.symmetry[:, ::-1]
            swapped = degrade.runs_of((size[0], owners.max() + 1), self.swaps, (5, 20), swaps)
            source = np.arange(size[0])[:, None], np.where(swapped[:, owners], twin, twin[twin])
            tracks, confidence = tracks[source], confidence[source]
        data = degrade.hide(replace(clean, tracks=tracks), self.hide, hiding)
        data = degrade.occlude(data, self.occlude, occluding)
        return replace(data, confidence=confidence * data.visible)

    def _noise(self, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        noise, fresh = rng.normal(size=(*size, 2)), np.sqrt(1 - self.correlation**2)
        for frame in range(1, len(noise) if self.correlation else 0):
            noise[frame] = self.correlation * noise[frame - 1] + fresh * noise[frame]
        return noise
