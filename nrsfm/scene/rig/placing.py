"""From footage to cameras that can be trusted: clocks, poses, lenses, and who is who."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.core.summary import Monitor
from nrsfm.scene.rig import calibration, drift, verdict
from nrsfm.scene.rig.adjustment import Adjustment, centred
from nrsfm.scene.rig.bones import Bones
from nrsfm.scene.rig.clocks import matched_individuals, synchronized
from nrsfm.scene.rig.footage import Footage
from nrsfm.scene.rig.identities import followed
from nrsfm.scene.rig.parameters import (
    CENTRE,
    FOCAL,
    K1,
    OFFSET,
    POSE,
    TURN,
    WIDTH,
    Freedom,
    lens_parameters,
)
from nrsfm.scene.rig.realigning import in_world_of

# Fractions of a frame are used if they lower the reprojection's cost by this share.
CLEARLY_BETTER = 0.04
# A rig is in doubt if a camera's direction is less sure than this, in degrees, or if another
# solution costs less than this much more.
UNSURE, RIVAL = 5.0, 8.0


@dataclass(frozen=True, eq=False)
class Placed:
    """Attributes:
    deviations: (C, WIDTH) of the cameras' parameters; 0 for those that were given.
    converged: whether their adjustment did.
    """

    footage: Footage
    deviations: Array
    converged: bool = True


def place_cameras(footage: Footage, find_offsets: bool, refine: bool, monitor: Monitor) -> Placed:
    """Find what is not known of the cameras, and warn of what the tracks leave in doubt."""
    starts = [footage]
    if find_offsets:
        shifted = footage.with_clocks(synchronized(footage.recordings, footage.clocks))
        starts = [shifted, footage] if shifted.clocks != footage.clocks else starts
    if footage.calibrated and not refine:
        # Little motion fits some fundamental matrix at any offset, but not the calibration's.
        footage = min(starts, key=_typical_gap) if len(starts) > 1 else starts[0]
        footage = _checked(_identified(footage), monitor)
        placed = Placed(footage, np.zeros((len(footage.cameras), WIDTH)))
        placed = _with_fine_clocks(placed, adjusting=False) if find_offsets else placed
    else:
        placed = _first_sound(starts, find_offsets, monitor)
        if footage.calibrated:
            placed = replace(placed, footage=in_world_of(footage, placed.footage, monitor))
    _warn(placed.footage, refine or not footage.calibrated, monitor)
    return placed


def _first_sound(starts: Sequence[Footage], find_offsets: bool, monitor: Monitor) -> Placed:
    """The rig of the first start's clocks, unless that is in doubt and a later one's is not.

    A gait repeats, so two cameras that see little of it together may match a stride apart.
    """
    placed = _calibrated(starts[0], find_offsets, said := Monitor())
    for start in starts[1:] if said.warnings else ():
        with suppress(InputError):
            other = _calibrated(start, find_offsets, heard := Monitor())
            placed, said = (placed, said) if heard.warnings else (other, heard)
    monitor.notes += said.notes
    monitor.warnings += said.warnings
    return placed


def _identified(footage: Footage) -> Footage:
    if not len(footage.moments):
        return footage
    return replace(
        footage, shown=tuple(followed(footage.recordings, footage.cameras, footage.moments))
    )


def _typical_gap(footage: Footage) -> float:
    if not len(footage.moments):
        return np.inf
    gaps = verdict.Agreement(_identified(footage).sample, footage.cameras).gaps
    return float(np.nanmean(gaps)) if np.isfinite(gaps).any() else np.inf


def _checked(footage: Footage, monitor: Monitor) -> Footage:
    """Without the cameras whose detections contradict their calibration."""
    agreement = verdict.Agreement(footage.sample, footage.cameras)
    if np.isnan(agreement.gaps).all():
        raise InputError(
            "no two cameras agree on a subject at the same moments; check that the calibration "
            "and the files are of one session, and in one order"
        )
    way_out = "check that it goes with its file, or give --refine-calibration if it was moved"
    wrong = agreement.contradicted()
    for camera in wrong:
        monitor.warn(
            f"the detections of {footage.names[camera]} contradict its calibration, so it was "
            f"left out; {way_out}"
        )
    kept = [camera for camera in range(len(footage.cameras)) if camera not in wrong]
    if len(kept) == 2 and (excess := agreement.excess[*kept]) > 1:
        first, second = (footage.names[camera] for camera in kept)
        gap = agreement.gaps[*kept]
        line = (
            f"the detections of {first} and {second} contradict their calibration: their rays "
            f"miss by {gap:.0%} of the subject's radius"
        )
        if gap > verdict.UNRELATED_GAP and excess > 1.5:
            raise InputError(f"{line}; {way_out}")
        monitor.warn(f"{line}, so depth is in doubt; {way_out}")
    return _identified(footage.without(wrong)) if wrong else footage


def _calibrated(footage: Footage, find_offsets: bool, monitor: Monitor) -> Placed:
    """With poses and lenses from the tracks."""
    shown = matched_individuals(footage.recordings, footage.clocks)
    whole = tuple(
        np.tile(own, (len(each.numbers), 1))
        for each, own in zip(footage.recordings, shown, strict=True)
    )
    footage = replace(footage, shown=whole)
    order = calibration.linked_cameras(footage.sample)
    if not order:
        raise InputError(
            "no two cameras see enough of the same points at the same moments; check --offsets, "
            "or film for longer"
        )
    if len(order) < len(footage.cameras):
        lost = [camera for camera in range(len(footage.cameras)) if camera not in order]
        names = ", ".join(footage.names[camera] for camera in lost)
        monitor.warn(
            f"left out {names}: too few points that two other cameras see too; give --calibration"
        )
        return _calibrated(footage.without(lost), find_offsets, monitor)

    freedom, back = _freedom(footage), np.argsort(order)
    rigs = calibration.search(
        footage.sample.cameras(order),
        [footage.cameras[c] for c in order],
        freedom.cameras(order),
        footage.calibrated,
    )
    found = footage.with_cameras(centred(footage.sample, [rigs[0].cameras[c] for c in back]))
    placed = _adjusted(found, freedom)
    if any(len(each.individuals) > 1 for each in footage.recordings):
        placed = _adjusted(_identified(placed.footage), freedom)
    if find_offsets:
        placed = _with_fine_clocks(placed, adjusting=True)
    found = placed.footage
    agreement = verdict.Agreement(found.sample, found.cameras)
    way_out = "check that all files are of one session, and that no camera moved"
    if (worst := agreement.misfit()) is not None:
        monitor.warn(
            f"no pose of {found.names[worst]} fits the other cameras, so it was left out; {way_out}"
        )
        return _calibrated(footage.without([worst]), find_offsets, monitor)
    if (gap := np.nanmedian(agreement.gaps)) > verdict.USUAL_GAP:
        monitor.warn(
            f"the cameras and depth cannot be trusted: rays miss each other by {gap:.0%} of the "
            f"subject's radius; {way_out}"
        )
    unsure = np.degrees(np.linalg.norm(placed.deviations[:, TURN], axis=1)).max()
    reason = None
    if found.sample.views < verdict.LEAST_VIEWS:
        reason = "the subject barely moves"
    elif len(rigs) > 1 and rigs[1].cost < rigs[0].cost + RIVAL:
        reason = "quite another rig fits the tracks as well"
    elif unsure > UNSURE:
        reason = f"their directions are known only to about {unsure:.0f}°"
    sizeless = any(view.intrinsics is None and view.image_size is None for view in footage.views)
    if sizeless:
        monitor.note("estimated the principal points too; --image-size W,H helps")
    if reason:
        flags = "--image-size or --calibration" if sizeless else "--calibration"
        monitor.warn(
            f"the tracks do not determine the cameras, so depth may be wrong: {reason}; "
            f"film a subject that moves through more of the space, or give {flags}"
        )
    return placed


def _freedom(footage: Footage) -> Freedom:
    free = np.zeros((len(footage.views), WIDTH), bool)
    free[:, POSE] = True
    for own, view in zip(free, footage.views, strict=True):
        own[FOCAL] = own[CENTRE] = own[K1] = view.intrinsics is None
    sizes = [
        np.full(2, np.nan) if view.image_size is None else view.image_size for view in footage.views
    ]
    return Freedom(free, lens_parameters(footage.guessed), np.array(sizes))


def _adjusted(footage: Footage, freedom: Freedom) -> Placed:
    adjustment, descent = calibration.refined(footage.sample, footage.cameras, freedom)
    anchor = int(np.bincount(footage.sample.seen.camera).argmax())
    deviations = adjustment.deviations(descent.state, anchor)
    deviations[anchor, POSE] = np.delete(deviations[:, POSE], anchor, axis=0).min(axis=0)
    return Placed(
        footage.with_cameras(descent.state.scene.cameras),
        deviations,
        descent.stop != "iteration limit",
    )


def _with_fine_clocks(placed: Placed, adjusting: bool) -> Placed:
    """With offsets to a fraction of a frame, if the cameras are out of step.

    Bones are left out, since blurring a subject in time could steady them.
    """
    footage = start = placed.footage
    freedom = _freedom(footage)
    freedom = replace(freedom, free=freedom.free & False)
    freedom.free[1:, OFFSET] = True
    noise, no_bones = (
        calibration.noise_of(footage.sample, footage.cameras),
        Bones.none(),
    )
    in_step = not any(clock.offset for clock in footage.clocks)
    for round_ in range(4):
        adjustment = Adjustment(footage.sample, freedom, no_bones, noise)
        descent = adjustment.run(footage.cameras, 2)
        cameras = descent.state.scene.cameras
        moves = [
            abs(new.clock.offset - old.offset)
            for new, old in zip(cameras, footage.clocks, strict=True)
        ]
        if not round_ and in_step:
            held = Adjustment(footage.sample, freedom.only(), no_bones, noise).run(
                footage.cameras, 2
            )
            if descent.cost > (1 - CLEARLY_BETTER) * held.cost:
                return placed
        footage = footage.with_cameras(cameras)
        if max(moves) < 0.1:
            break
    deviations = placed.deviations + adjustment.deviations(descent.state, 0)
    if adjusting:
        freedom = _freedom(start)
        freedom.free[1:, OFFSET] = True
        return _adjusted(footage, freedom)
    return Placed(footage, deviations)


def _warn(footage: Footage, found: bool, monitor: Monitor) -> None:
    """Of what spoils any rig, whether its poses were `found` or given."""
    sample, cameras, count = footage.sample, footage.cameras, len(footage.cameras)
    agreement = verdict.Agreement(sample, cameras)
    if (angle := np.nanmax(agreement.angles)) < verdict.LEAST_ANGLE:
        monitor.warn(
            "the cameras stand nearly in one place, or in line with the subject: their rays meet "
            f"at {angle:.1f}°, so depth is poorly determined; set them 30° to 150° apart"
        )

    def named(which: Sequence[int]) -> str:
        """Two cameras cannot tell which of them is at fault."""
        return " or ".join(footage.names if count == 2 else [footage.names[c] for c in which])

    way_out = "leave it out, or take the --frames in which it stands still"
    if moving := verdict.moving_cameras(sample, cameras):
        monitor.warn(
            f"{named(moving)} seems to move, or to be out of step, so depth is in doubt; {way_out}"
        )
        return
    # Among more cameras, one that drifts contradicts a calibration, and has the widest gaps.
    if count > 2 and not found:
        return
    suspects = np.argsort(-np.nan_to_num(agreement.gaps).sum(axis=1))[: 1 + (count < 4)].tolist()
    freedom = _freedom(footage).only(POSE, FOCAL) if found else _freedom(footage).only()
    if (camera := drift.turning_camera(sample, cameras, freedom, suspects)) is not None:
        monitor.warn(
            f"{named([camera])} seems to turn, as if following the subject, so the path and depth "
            f"are in doubt; check that the files are of one take, and then {way_out}"
        )
    elif (camera := drift.lagging_camera(sample, cameras, suspects)) is not None:
        monitor.warn(
            f"{named([camera])} drifts out of step, so depth is in doubt; check that the files are "
            "of one take and that no camera turned, and give each one's exact --fps"
        )
