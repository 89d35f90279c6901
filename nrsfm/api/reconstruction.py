"""`nrsfm.reconstruct`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrsfm.api.common import ConfigSource, checksum, one_blas_thread, resolve_config
from nrsfm.arrays import Array
from nrsfm.data import Tracks
from nrsfm.errors import InputError
from nrsfm.estimate import Estimate
from nrsfm.geometry.projection import dehomogenize, project, to_camera_frame
from nrsfm.linalg import transposed
from nrsfm.pipeline import check_memory, run_stages
from nrsfm.results import Reconstruction
from nrsfm.summary import Progress


def reconstruct(
    tracks: Tracks | ArrayLike,
    config: ConfigSource = "auto",
    *,
    settings: Mapping[str, Any] | None = None,
    known_cameras: bool | None = None,
    intrinsics: ArrayLike | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Recover 3D shapes and cameras from 2D tracks."""
    resolved = resolve_config(
        config, "reconstruct", settings, seed=seed, known_cameras=known_cameras
    )
    data = tracks if isinstance(tracks, Tracks) else Tracks(tracks)  # type: ignore[arg-type]
    if resolved.known_cameras and data.rotations is None:
        raise InputError("holds no camera rotations; drop --known-cameras")
    data = replace(
        data,
        truth=None,
        translations=None,
        scales=None,
        rotations=data.rotations if resolved.known_cameras else None,
        intrinsics=data.intrinsics if intrinsics is None else np.asarray(intrinsics),
    )
    check_memory(resolved.stages, data.tracks.shape, "use -c auto")
    with one_blas_thread():
        run = run_stages(resolved.stages, data, resolved.seed, progress)
    estimate = run.estimate
    kept = "shapes rotations translations scales intrinsics uncertainty outliers projections points"
    return Reconstruction(
        input=data,
        reprojection=_reprojection(estimate),
        **{name: getattr(estimate, name) for name in kept.split()},
        prior=estimate.prior,
        config=resolved.to_mapping(),
        stages=run.stages,
        checksum=checksum(data.tracks),
        notes=run.notes,
        warnings=run.warnings,
    )


def _reprojection(estimate: Estimate) -> Array:
    if estimate.reprojection is not None:
        return estimate.reprojection
    if estimate.projections is not None and estimate.points is not None:
        return dehomogenize(estimate.points @ transposed(estimate.projections))
    assert estimate.shapes is not None and estimate.rotations is not None
    assert estimate.scales is not None and estimate.translations is not None
    seen = to_camera_frame(
        estimate.shapes, estimate.rotations, estimate.scales, estimate.translations
    )
    return project(seen, estimate.intrinsics)
