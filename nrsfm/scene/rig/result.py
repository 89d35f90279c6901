"""A rig's estimate: the subjects side by side in one world, and a report on each camera."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.cameras import Cameras
from nrsfm.core.coverage import named, point_labels
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.geometry.lenses import Fisheye
from nrsfm.metrics.fixed_cameras import nearest_frames
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.consensus import focal_lengths
from nrsfm.scene.rig.footage import Footage
from nrsfm.scene.rig.parameters import FOCAL, OFFSET, TURN
from nrsfm.scene.rig.placing import Placed
from nrsfm.scene.rig.recording import relative_weights
from nrsfm.scene.rig.sightings import Sightings
from nrsfm.scene.rig.trajectory import Trajectory
from nrsfm.scene.world import find_ground

# A calibration's axis that is this near to the vertical found is the vertical.
SAME_AXIS = np.cos(np.radians(12))
# A focal length that is less sure than this share is no measurement.
UNSURE_FOCAL = 0.3


def estimate_of(
    placed: Placed,
    moments: Array,
    seen: Sequence[Sightings],
    paths: Sequence[Trajectory],
    monitor: Monitor,
) -> Estimate:
    footage = placed.footage
    shapes, deviations, used, swapped = (
        np.concatenate(
            [getattr(path, name) for path in paths], axis=1 + (name in ("used", "swapped"))
        )
        for name in ("shapes", "deviations", "used", "swapped")
    )
    if not np.isfinite(shapes).any():
        raise InputError(
            "no two cameras agree on any point; check that the files are of one session"
        )
    detected = np.concatenate([each.weights > 0 for each in seen], axis=2)
    misses = np.empty(detected.shape, np.float32)
    for c, camera in enumerate(footage.cameras):
        xy = np.concatenate([each.xy[c] for each in seen], axis=1)
        misses[c] = np.linalg.norm(camera.image(shapes) - xy, axis=2)
    reprojection = footage.cameras[0].image(shapes)
    _report(placed, misses, detected, used & ~swapped, monitor)
    views = used.sum(axis=0)
    inputs = _inputs(footage)
    _tell_gaps(footage, inputs[0], moments, shapes, views, monitor)
    if swapped.any():
        monitor.note(
            f"{int(swapped.sum())} detections had left and right swapped, and were put back"
        )

    cameras, shapes, unit, up = _in_world(footage, shapes, len(paths), monitor)
    outliers = detected & (~used | swapped) & np.isfinite(shapes[..., 0])
    lenses: list[Any] = [camera.lens for camera in cameras]
    rig = Cameras(
        rotations=np.concatenate([camera.rotations for camera in cameras]),
        translations=np.concatenate([camera.translations for camera in cameras]),
        intrinsics=np.stack([lens.intrinsics for lens in lenses]),
        distortion=np.stack([lens.distortion for lens in lenses]),
        fisheye=np.array([isinstance(lens, Fisheye) for lens in lenses]),
        image_sizes=np.array(
            [np.full(2, np.nan) if v.image_size is None else v.image_size for v in footage.views]
        ),
        offsets=np.array([clock.offset for clock in footage.clocks]),
        rates=np.array([clock.rate for clock in footage.clocks]),
        names=tuple(footage.names),
        inputs=inputs,
    )
    numbers = np.rint(moments).astype(np.int64)
    for c, view in enumerate(inputs):
        rows, close = nearest_frames(rig, c, numbers)
        outliers[c] |= (view.visible & (relative_weights(view.weights) == 0))[rows] & close[:, None]
    rig.outliers = outliers
    return Estimate(
        shapes=shapes,
        rotations=np.repeat(rig.rotations[:1], len(shapes), axis=0),
        translations=np.repeat(rig.translations[:1], len(shapes), axis=0),
        scales=np.ones(len(shapes)),
        intrinsics=rig.intrinsics[0],
        reprojection=reprojection,
        outliers=outliers[0],
        uncertainty=deviations / unit,
        cameras=rig,
        views=views,
        up=up,
        frame_indices=numbers,
    )


def _in_world(
    footage: Footage, shapes: Array, subjects: int, monitor: Monitor
) -> tuple[Sequence[Camera], Array, float, Array | None]:
    """The cameras and shapes in the result's world, its unit in the old one, and its vertical."""
    cameras, poses = footage.cameras, shapes.reshape(len(shapes) * subjects, -1, 3)
    ground = find_ground(
        poses, np.concatenate([camera.rotations for camera in cameras]), footage.body.point_names
    )
    if footage.calibrated:
        axis = np.where(np.abs(ground.up) > SAME_AXIS, np.sign(ground.up), 0.0)
        return cameras, shapes, 1.0, (axis if axis.any() else ground.up) if ground.shown else None
    if ground.shown:
        monitor.note("world: z is up, as the subject stands and travels")
    else:
        monitor.note(
            "world: the scene does not show the vertical, so z is up only if the cameras are level"
        )
    if ground.is_floor:
        monitor.note("world: the floor is at z = 0")
    else:
        monitor.note("world: the scene shows no floor, so z = 0 is at the subject's lowest points")
    axes, origin = ground.world(shapes, cameras[0].rotations[0])
    poses = poses[np.isfinite(poses[..., 0]).any(axis=1)]
    unit = float(np.sqrt(np.nanvar(poses, axis=1).sum(axis=1).mean())) or 1.0
    moved = [
        replace(c, rotations=c.rotations @ axes.T, translations=c.seen(origin)[None] / unit)
        for c in cameras
    ]
    return moved, (shapes - origin) @ axes.T / unit, unit, np.array([0.0, 0.0, 1.0])


def _inputs(footage: Footage) -> tuple[Tracks, ...]:
    """Each camera's input with the result's points: the subjects side by side."""
    body, count = footage.body, footage.shown[0].shape[1]
    steps = body.points * np.arange(count)[:, None, None]
    shared: dict[str, Any] = {
        "point_names": body.point_names and body.point_names * count,
        "edge_lengths": None if body.edge_lengths is None else np.tile(body.edge_lengths, count),
        "individuals": tuple(np.repeat(_subject_names(footage), body.points))
        if count > 1
        else None,
    }
    for name in ("edges", "symmetry"):
        pairs = getattr(body, name)
        shared[name] = None if pairs is None else (pairs + steps).reshape(-1, 2)
    inputs = []
    for view, recording, shown in zip(
        footage.views, footage.recordings, footage.shown, strict=True
    ):
        if np.array_equal(recording.columns, [np.arange(view.points)]) and recording.shows(shown):
            inputs.append(replace(view, **shared))
            continue
        columns = np.where(shown[..., None] >= 0, recording.columns[shown], -1).reshape(
            len(shown), -1
        )
        at, held = (np.arange(len(shown))[:, None], columns), columns >= 0
        confidence = None if view.confidence is None else np.where(held, view.confidence[at], 0.0)
        inputs.append(
            replace(
                view,
                tracks=np.where(held[..., None], view.tracks[at], np.nan),
                confidence=confidence,
                **shared,
            )
        )
    return tuple(inputs)


def _subject_names(footage: Footage) -> list[str]:
    """What the first camera mostly calls each subject, unless that leaves any without a name."""
    names = footage.recordings[0].individuals
    counts = np.stack(
        [np.bincount(own + 1, minlength=len(names) + 1)[1:] for own in footage.shown[0].T]
    )
    chosen = [names[own.argmax()] if own.any() else "" for own in counts]
    distinct = all(chosen) and len(set(chosen)) == len(chosen)
    return chosen if distinct else [f"subject_{index + 1}" for index in range(len(chosen))]


def _report(placed: Placed, misses: Array, detected: Array, used: Array, monitor: Monitor) -> None:
    """Report and note how each camera fares, from (C, F, P) misses in pixels and booleans."""
    footage, rows = placed.footage, []
    for c, (name, camera, unsure) in enumerate(
        zip(footage.names, footage.cameras, placed.deviations, strict=True)
    ):
        judged = detected[c] & np.isfinite(misses[c])
        row: dict[str, Any] = {
            "name": name,
            "reprojection": float(np.median(misses[c, judged])) if judged.any() else None,
            "inliers": float(used[c].sum() / max(judged.sum(), 1)),
            "offset": float(camera.clock.offset),
        }
        words = [
            f"median reprojection {row['reprojection'] or 0:.3g} px",
            f"{row['inliers']:.1%} inliers",
        ]
        if any(clock.offset for clock in footage.clocks):
            words.append(f"offset {row['offset']:.2f} frames")
        if unsure[OFFSET]:
            row["offset_deviation"] = float(unsure[OFFSET])
            words[-1] = f"offset {row['offset']:.2f} ± {unsure[OFFSET]:.2f} frames"
        if unsure[TURN].any():
            row["direction_deviation"] = float(np.degrees(np.linalg.norm(unsure[TURN])))
            words.append(f"direction known to {row['direction_deviation']:.1f}°")
        if unsure[FOCAL]:
            row |= {
                "focal": float(focal_lengths([camera])[0]),
                "focal_deviation": float(unsure[FOCAL]),
            }
            sure = f"{row['focal']:.4g} ± {unsure[FOCAL]:.0%}"
            words.append(
                f"focal length {sure if unsure[FOCAL] < UNSURE_FOCAL else 'not determined'}"
            )
        monitor.note(f"{name}: {', '.join(words)}")
        rows.append(row)
    monitor.report["cameras"] = rows


def _tell_gaps(
    footage: Footage, points: Tracks, moments: Array, shapes: Array, views: Array, monitor: Monitor
) -> None:
    """Name the frames that the result lacks, and the points that it lacks or can only guess."""
    for recording, clock in zip(footage.recordings, footage.clocks, strict=True):
        own = clock.rate * recording.numbers + clock.offset
        outside = int(((own < moments[0] - 1) | (own > moments[-1] + 1)).sum())
        if outside:
            monitor.note(
                f"left out {outside} frames of {recording.name}, which come before the first "
                "camera's start or which no other camera covers"
            )
    placed = np.isfinite(shapes[..., 0])
    if (absent := ~placed.any(axis=1)).any():
        monitor.note(f"no camera sees the subject in {int(absent.sum())} frames, which are NaN")
    for chosen, fate in (
        (placed.sum(axis=0) == 0, "never seen with confidence, so NaN in the result"),
        (
            placed.any(axis=0) & (views.max(axis=0) < 2),
            "never seen by two cameras at once, so their depth is a guess",
        ),
    ):
        if chosen.any():
            monitor.warn(f"{named('point', chosen, point_labels(points))}: {fate}")
