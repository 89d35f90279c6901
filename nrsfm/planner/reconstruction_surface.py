"""Whether the subject is a surface that bends without stretching, and under which focal length."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nrsfm.data import Tracks
from nrsfm.geometry.rigidity import parallax
from nrsfm.planner.reconstruction_sample import Sample

FRAMES, POINTS, LEAST_POINTS = 10, 80, 30
LARGEST_PARALLAX = 0.06
# A true surface has some strain, since its edges are chords; noise adds this many times its size.
CHORD_STRAIN, NOISE_STRAIN, LARGEST_STRAIN = 0.004, 1.3, 0.02
# Focal lengths are tried at USUAL_FOCAL · FOCAL_STEP^k rms radii of the tracks.
USUAL_FOCAL, FOCAL_STEP, LOWEST_STEP, HIGHEST_STEP = 5.5, 1.6, -3, 3
# A step either way from the best focal length must raise the strain by this factor on average.
LEAST_VALLEY = 1.15


@dataclass(frozen=True)
class SurfaceFit:
    """A trial fit as an isometric surface.

    Attributes:
        strain: the median relative change of an edge's length.
        focal: in the input's units; None if there are intrinsics.
    """

    strain: float
    focal: float | None


def surface_fit(data: Tracks, sample: Sample) -> SurfaceFit | None:
    """The fit, if lengths change by no more than the noise of the `sample` explains."""
    visible = sample.data.visible
    if sample.data.points < LEAST_POINTS:
        return None
    noise = min(sample.noise, LARGEST_STRAIN)
    if parallax(sample.views.points, visible) > LARGEST_PARALLAX + 4 * noise:
        return None
    allowed = min(float(np.hypot(CHORD_STRAIN, NOISE_STRAIN * noise)), LARGEST_STRAIN)
    if data.intrinsics is None:
        fit = focal_search(data, hopeless=2 * allowed + 0.005)
    else:
        fit = SurfaceFit(_strain(Sample.of(data, FRAMES, POINTS), None), None)
    return fit if fit and fit.strain <= allowed else None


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

    if strain(0) >= hopeless or (step := _valley(strain)) is None:
        return None
    best = _vertex(strain, step, 1.0)
    best = _vertex(strain, best, 0.3)
    return SurfaceFit(strain(best), focal(best))


def surface_stage(focal: float | None) -> dict[str, Any]:
    """The stage that solves a surface; `focal` stands in for intrinsics."""
    problem = {"type": "isometric", "focal": focal}
    return {"problem": problem, "solver": {"type": "isometric-newton"}}


def _strain(sample: Sample, focal: float | None) -> float:
    stage = surface_stage(focal)
    stage["solver"] |= {"tolerance": 1e-3, "iterations": 150}
    run = sample.trial([stage])
    return run.stages[-1].report["median_strain"] if run else np.inf


def _valley(strain: Callable[[float], float]) -> int | None:
    """The step at which a walk downhill from 0 ends, if the strain rises clearly on both sides."""
    step, direction = 0, -1 if strain(-1) < strain(0) else 1
    while strain(step + direction) < strain(step):
        step += direction
        if not LOWEST_STEP < step < HIGHEST_STEP:
            return None
    sides = (strain(step - 1) + strain(step + 1)) / 2
    return step if LEAST_VALLEY * strain(step) < sides < np.inf else None


def _vertex(strain: Callable[[float], float], step: float, width: float) -> float:
    """The least of a parabola through three squared strains, within `width` of `step`."""
    below, middle, above = (strain(step + offset) ** 2 for offset in (-width, 0, width))
    curvature = below + above - 2 * middle
    if not 0 < curvature < np.inf:
        return step
    return step + width * float(np.clip((below - above) / (2 * curvature), -1, 1))
