"""MMPose's results: frames of `instances`, each with `keypoints` and `keypoint_scores`."""

from typing import Any

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.frames import whole_numbers
from nrsfm.io.json_documents import first_record, stacked
from nrsfm.io.poses.gathering import Poses, gather
from nrsfm.io.poses.individuals import identities_of
from nrsfm.io.request import Request


def matches(document: Any, request: Request) -> bool:
    return _frames(document) is not None


def read(document: Any, request: Request) -> Tracks:
    frames = _frames(document) or []
    instances = [instance for frame in frames for instance in frame["instances"]]
    clip = whole_numbers([frame.get("frame_id", index) for index, frame in enumerate(frames)])
    numbers = np.repeat(clip, [len(frame["instances"]) for frame in frames])
    points, scores = (
        stacked([instance.get(key) for instance in instances], key, request.budget)
        for key in ("keypoints", "keypoint_scores")
    )
    if points.size == 0:
        raise InputError("holds no instances; give a file in which something was detected")
    if (
        points.ndim < 3
        or points.shape[-1] not in (2, 3)
        or points[0].size != np.prod(points.shape[-2:])
    ):
        raise InputError("its keypoints are not lists of 2 or 3 coordinates; correct them")
    points = points.reshape(len(points), *points.shape[-2:])
    meta = first_record(document).get("meta_info") or {}
    names = meta.get("keypoint_id2name") or {}
    is_described = len(names) == points.shape[1]
    poses = Poses(
        "MMPose JSON",
        points,
        numbers,
        scores.reshape(points.shape[:2]) if scores.size else None,
        identities_of([instance.get("track_id") for instance in instances], numbers),
        clip=clip,
        names=[str(names[str(index)]) for index in range(len(names))] if is_described else None,
        edges=np.array(meta.get("skeleton_links") or [], float) if is_described else None,
        is_standard=True,
    )
    return gather(poses, request)


def _frames(document: Any) -> list[Any] | None:
    """The demos wrap the frames in `instance_info`, and one image's file is just its instances."""
    frames = first_record(document).get("instance_info", document)
    if isinstance(first_record(frames).get("instances"), list):
        return frames if isinstance(frames, list) else [frames]
    if not isinstance(frames, list):
        return None
    if "keypoint_scores" in first_record(frames):
        return [{"instances": frames}]
    if "keypoint_scores" in first_record(next(filter(None, frames), None)):
        return [{"instances": instances} for instances in frames]
    return None
