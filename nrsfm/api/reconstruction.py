"""`nrsfm.reconstruct`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrsfm.api.common import ConfigSource, checksum, one_blas_thread, resolve_config
from nrsfm.core.arrays import checked
from nrsfm.core.config.schema import Config, parse_config
from nrsfm.core.config.validation import parse_settings
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import transposed
from nrsfm.core.pipeline import check_memory, run_config
from nrsfm.core.prior import ShapePrior
from nrsfm.core.results import Reconstruction
from nrsfm.core.summary import Progress
from nrsfm.geometry.projection import reprojection_of
from nrsfm.geometry.resection import checked_intrinsics
from nrsfm.geometry.rotations import MIRROR
from nrsfm.planner.reconstruction import Settings, plan
from nrsfm.scene.checks import check_run

LEAST_FRAMES, LEAST_POINTS = 3, 4


def reconstruct(
    tracks: Tracks | ArrayLike,
    config: ConfigSource = "auto",
    *,
    settings: Mapping[str, Any] | None = None,
    known_cameras: bool | None = None,
    intrinsics: ArrayLike | None = None,
    prior: Reconstruction | None = None,
    mirror: bool | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Recover 3D shapes and cameras from 2D tracks.

    Args:
        tracks: (F, P, 2) with NaN where hidden, or Tracks.
        config: a preset's name, a YAML file, an earlier result's file, or a mapping.
        settings: changes to the config by dotted keys, as with `--set`.
        known_cameras: use `tracks.rotations`, which are otherwise ignored.
        intrinsics: (3, 3); selects a pinhole camera, in place of `tracks.intrinsics`.
        prior: an earlier result on the same subject, whose learned prior is applied as it is.
        mirror: take the other of the two mirror-image solutions of an affine camera.
        seed: of random starts.
        progress: called with a stage's name, the iterations done, and their limit if known.

    Raises:
        InputError: if the tracks or the config cannot be used.
    """
    flags = {"seed": seed, "known_cameras": known_cameras, "mirror": mirror}
    resolved = checked_config(config, settings, **flags)
    data = _solvable(tracks, resolved.known_cameras, intrinsics)
    learned = None if prior is None else _prior_of(prior)
    notes: list[str] = []
    with one_blas_thread():
        if resolved.planner is not None:
            resolved, notes = _planned(resolved, data, learned)
        if learned is not None:
            resolved = _applying_prior(resolved)
        check_memory(
            resolved.stages, data.tracks.shape, "-c auto grows linearly and would need less"
        )
        run = run_config(resolved, data, progress, Estimate(prior=learned))
        check_run(run, resolved.stages, data)
        estimate = _mirrored(run.estimate) if resolved.mirror else run.estimate
        shared = {f.name for f in fields(Reconstruction)} & {f.name for f in fields(Estimate)}
        found = {name: getattr(estimate, name) for name in shared}
        found["reprojection"] = reprojection_of(estimate)
    return Reconstruction(
        input=data,
        **found,
        frame_indices=data.frame_indices,
        config=run.config,
        stages=run.stages,
        checksum=checksum(data.tracks),
        notes=notes + run.notes,
        warnings=run.warnings,
    )


def checked_config(
    source: ConfigSource, settings: Mapping[str, Any] | None, **flags: Any
) -> Config:
    """A config for reconstruct, with the planner's settings checked too."""
    config = resolve_config(source, "reconstruct", settings, **flags)
    if config.planner is not None:
        with blaming("planner"):
            parse_settings(Settings, config.planner)
    return config


def _solvable(tracks: Any, known_cameras: bool, intrinsics: ArrayLike | None) -> Tracks:
    """The tracks as solvers may see them: checked, and with nothing of the truth."""
    data = tracks if isinstance(tracks, Tracks) else Tracks(tracks)
    visible = data.visible
    frames, points = int(visible.any(axis=1).sum()), int(visible.any(axis=0).sum())
    if frames < LEAST_FRAMES or points < LEAST_POINTS:
        raise InputError(
            f"has {frames} frames and {points} points with observations; "
            f"give at least {LEAST_FRAMES} frames and {LEAST_POINTS} points"
        )
    seen = visible[..., None]
    highest = data.tracks.max(axis=1, where=seen, initial=-np.inf)
    lowest = data.tracks.min(axis=1, where=seen, initial=np.inf)
    if not 1e-100 < (highest - lowest).max() < 1e100:
        raise InputError(
            "the points coincide in every frame, or are out of range; check the tracks"
        )
    lens = data.intrinsics if intrinsics is None else checked("intrinsics", intrinsics, (3, 3))
    kept = {f.name: getattr(data, f.name) for f in fields(Tracks)}
    kept |= {"truth": None, "translations": None, "scales": None}
    kept["intrinsics"] = None if lens is None else checked_intrinsics(lens)
    kept["rotations"] = _known_rotations(data) if known_cameras else None
    return Tracks(**kept)


def _known_rotations(data: Tracks) -> Any:
    rotations = data.rotations
    if rotations is None:
        raise InputError("holds no camera rotations; drop --known-cameras")
    if not (np.abs(rotations @ transposed(rotations) - np.eye(3)) < 1e-2).all():
        raise InputError("its cameras are not all rotations; mend them, or drop --known-cameras")
    return rotations


def _planned(config: Config, data: Tracks, prior: ShapePrior | None) -> tuple[Config, list[str]]:
    chosen = plan(data, parse_settings(Settings, config.planner), config.seed, prior)
    stages = parse_config(chosen.config, "reconstruct").stages
    return replace(config, stages=stages, planner=None), chosen.notes


def _prior_of(result: Reconstruction) -> ShapePrior:
    if not isinstance(result, Reconstruction) or result.prior is None:
        raise InputError(
            "--prior holds no learned prior; give a result of auto on a deforming object"
        )
    return replace(result.prior, names=result.input.point_names)


def _applying_prior(config: Config) -> Config:
    first, *rest = config.stages
    if first.solver.name != "em":
        raise InputError("--prior needs a config that starts with the em solver; use -c auto")
    solver = replace(first.solver, learn=False)  # type: ignore[call-arg]
    return replace(config, stages=(replace(first, solver=solver), *rest))


def _mirrored(estimate: Estimate) -> Estimate:
    """The same images from reversed depths: both the world and the camera frame are reflected."""
    if estimate.shapes is None or estimate.rotations is None or estimate.intrinsics is not None:
        raise InputError("only an affine camera has a mirror-image solution; drop --mirror")
    flip = np.append(MIRROR, 1.0)
    return replace(
        estimate,
        shapes=estimate.shapes * MIRROR,
        rotations=estimate.rotations * MIRROR[:, None] * MIRROR,
        translations=None if estimate.translations is None else estimate.translations * MIRROR,
        projections=None if estimate.projections is None else estimate.projections * flip,
        points=None if estimate.points is None else estimate.points * flip,
    )
