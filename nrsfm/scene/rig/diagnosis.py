"""What the user is told of cameras that cannot be trusted, each time with the way out."""

from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.core.summary import Monitor
from nrsfm.scene.rig import drift, verdict
from nrsfm.scene.rig.footage import Footage
from nrsfm.scene.rig.parameters import FOCAL, POSE, TURN

# A rig is in doubt if a camera's direction is less sure than this, in degrees, or if another
# solution costs less than this much more.
UNSURE, RIVAL = 5.0, 8.0


def contradicted_cameras(footage: Footage, monitor: Monitor) -> list[int]:
    """Those to leave out, since their detections contradict their calibration."""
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
    return wrong


def warn_if_undetermined(
    footage: Footage, deviations: Array, lead: float, monitor: Monitor
) -> None:
    """From the parameters' (C, WIDTH) deviations, and how much more the next best rig costs."""
    unsure = np.degrees(np.linalg.norm(deviations[:, TURN], axis=1)).max()
    reason = None
    if footage.sample.views < verdict.LEAST_VIEWS:
        reason = "the subject barely moves"
    elif lead < RIVAL:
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


def warn_of_faults(footage: Footage, found: bool, monitor: Monitor) -> None:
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
    freedom = footage.freedom().only(POSE, FOCAL) if found else footage.freedom().only()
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
