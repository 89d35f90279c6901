"""Whether the subject is a surface that bends without stretching, and under which focal length."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.planner.reconstruction_sample import Sample
from nrsfm.planner.rigidity import parallax

FRAMES, POINTS, LEAST_POINTS = 10, 80, 30
# Tracks shorter than this share of the clip tie too few lengths together to tell.
LEAST_VISIBLE = 0.3
LARGEST_PARALLAX = 0.06
# A true surface has some strain, since its edges are chords; noise adds this many times its size.
CHORD_STRAIN, NOISE_STRAIN, LARGEST_STRAIN = 0.004, 0.9, 0.014
# Focal lengths are tried at USUAL_FOCAL · FOCAL_STEP^k rms radii of the tracks.
USUAL_FOCAL, FOCAL_STEP, LOWEST_STEP, HIGHEST_STEP = 5.5, 1.6, -3, 3
# A step either way from the best focal length must raise the strain by the first factor, and by the
# second unless the strain is within this share of the noise: a wrong lens can hide a stretch.
LEAST_CONTRAST, CLEAR_CONTRAST, PURE_NOISE = 1.1, 1.5, 0.8


@dataclass(frozen=True)
class SurfaceFit:
    """A trial fit as an isometric surface.

    Attributes:
        strain: the median relative change of an edge's length.
        focal: in the input's units; None if there are intrinsics.
        contrast: by what factor the focal lengths around it raise the strain.
    """

    strain: float
    focal: float | None = None
    contrast: float = np.inf


def surface_fit(data: Tracks, sample: Sample) -> SurfaceFit | None:
    """The fit, if lengths change by no more than the noise of the `sample` explains."""
    visible = sample.data.visible
    if sample.data.points < LEAST_POINTS or visible.mean() < LEAST_VISIBLE:
        return None
    noise = min(sample.noise, LARGEST_STRAIN)
    if parallax(sample.views.points, visible) > LARGEST_PARALLAX + 4 * noise:
        return None
    allowed = min(float(np.hypot(CHORD_STRAIN, NOISE_STRAIN * noise)), LARGEST_STRAIN)
    if data.intrinsics is None:
        fit = focal_search(data, hopeless=allowed + 0.008)
    else:
        fit = SurfaceFit(_strain(Sample.of(data, FRAMES, POINTS), None))
    if fit is None or fit.strain > allowed:
        return None
    return fit if fit.contrast > CLEAR_CONTRAST or fit.strain < PURE_NOISE * noise else None


def focal_search(data: Tracks, hopeless: float = np.inf) -> SurfaceFit | None:
    """The fit at the focal length of least strain.

    None if no focal length stands out, as under an affine camera or on a subject that stretches,
    or if the usual one leaves a `hopeless` strain.
    """
    sample = Sample.of(data, FRAMES, POINTS)

    def focal(step: float) -> float:
        return float(sample.views.unit * USUAL_FOCAL * FOCAL_STEP**step)

    @cache
    def strain(step: float) -> float:
        return _strain(sample, focal(step))

    if strain(0.0) >= hopeless or (step := _valley(strain)) is None:
        return None
    around = (strain(step - 1) + strain(step + 1)) / 2
    if not LEAST_CONTRAST * strain(step) < around < np.inf:
        return None
    best = _vertex(strain, _vertex(strain, step, 1.0), 0.3)
    return SurfaceFit(strain(best), focal(best), around / (strain(best) + 1e-12))


def surface_stage(focal: float | None) -> dict[str, Any]:
    """The stage that solves a surface; `focal` stands in for intrinsics."""
    problem = {"type": "isometric", "focal": focal}
    return {"problem": problem, "solver": {"type": "isometric-newton"}}


def _strain(sample: Sample, focal: float | None) -> float:
    stage = surface_stage(focal)
    stage["solver"] |= {"tolerance": 1e-3, "iterations": 150}
    run = sample.trial([stage])
    return run.stages[-1].report["median_strain"] if run else np.inf


def _valley(strain: Callable[[float], float]) -> float | None:
    """The step at which a walk downhill from 0 ends; None if it runs off the range."""
    step, direction = 0.0, -1 if strain(-1.0) < strain(0.0) else 1
    while strain(step + direction) < strain(step):
        step += direction
        if not LOWEST_STEP < step < HIGHEST_STEP:
            return None
    return step


def _vertex(strain: Callable[[float], float], step: float, width: float) -> float:
    """The least of a parabola through three squared strains, within `width` of `step`."""
    below, middle, above = (strain(step + offset) ** 2 for offset in (-width, 0, width))
    curvature = below + above - 2 * middle
    if not 0 < curvature < np.inf:
        return step
    return step + width * float(np.clip((below - above) / (2 * curvature), -1, 1))
