"""Angst, Zach and Pollefeys: projective factorization with the generalized trace norm.

`-c generalized-trace` with no settings and no intrinsics. The error is the mean distance in pixels
from an observed point to the reprojection of the solution's best rank-4 approximation. Synthetic
figures are means over three scenes. The plain trace norm gets the best of three weights; the paper
gives neither its weights nor its focal length in pixels. Here the plain norm is far worse than the
generalized one, but does not fail as badly as in the paper.
"""

import numpy as np

import nrsfm
from benchmarks.camera_scenes import angst_scene, dinosaur_subset, mean_distance
from benchmarks.harness import Bench, Row

PAGE = "papers"


def _generalized(tracks) -> float:
    return mean_distance(nrsfm.reconstruct(tracks, "generalized-trace"))


def _plain(tracks) -> float:
    errors = []
    for weight in (1e-3, 3e-3, 1e-2):
        changes = {"rows": "none", "columns": "none", "weight": weight}
        settings = {f"stages.0.regularizer.{key}": value for key, value in changes.items()}
        result = nrsfm.reconstruct(tracks, "generalized-trace", settings=settings)
        errors.append(mean_distance(result))
    return min(errors)


def measure_synthetic(bench: Bench):
    for noise, published in ((0, 0.2), (0.5, 0.6), (2, 2.5)):
        error = np.mean([_generalized(angst_scene(noise, seed).tracks) for seed in range(3)])
        name = f"synthetic scene, noise {noise} px"
        yield Row(name, "mean distance", error, published=published, at_most=1.25 * published)
    error = np.mean([_plain(angst_scene(0, seed).tracks) for seed in range(3)])
    yield Row("plain trace norm, noise 0 px", "mean distance", error, published=27.5)


def measure_dinosaur(bench: Bench):
    tracks = dinosaur_subset(bench.data("rigid/dino.mat")).tracks
    yield Row("dinosaur, 17 × 47", "mean distance", _generalized(tracks), published=0.95)
    yield Row("plain trace norm on it", "mean distance", _plain(tracks), published=1.84)
