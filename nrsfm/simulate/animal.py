"""A four-legged animal of 23 joints, in metres."""

import numpy as np

from nrsfm.simulate.skeleton import SIDES, Bones, Skeleton
from nrsfm.simulate.subject import Subject, bump, cycle, wander

_BONES: Bones = {
    "pelvis": (None, (0, 0, 0)),
    "spine": ("pelvis", (0, -0.28, 0.02)),
    "withers": ("spine", (0, -0.28, 0.02)),
    "head": ("withers", (0, -0.20, 0.19)),
    "nose": ("head", (0, -0.19, -0.06)),
    "tail": ("pelvis", (0, 0.18, 0.03)),
    "tail_tip": ("tail", (0, 0.20, 0)),
    "*_shoulder": ("withers", (0.10, -0.02, -0.12)),
    "*_elbow": ("*_shoulder", (0, 0.04, -0.19)),
    "*_wrist": ("*_elbow", (0, -0.02, -0.20)),
    "*_front_paw": ("*_wrist", (0, -0.03, -0.10)),
    "*_hip": ("pelvis", (0.09, 0.02, -0.07)),
    "*_knee": ("*_hip", (0, -0.08, -0.20)),
    "*_hock": ("*_knee", (0, 0.12, -0.17)),
    "*_hind_paw": ("*_hock", (0, -0.02, -0.14)),
}


def animal(frames: int, rng: np.random.Generator) -> Subject:
    """A dog that drifts between a walk and a trot, bends its back, looks about and wags."""
    body = Skeleton(_BONES, frames, rng)
    phase, wag = cycle(rng, frames, 28), cycle(rng, frames, 17)
    gait, stride = np.tanh(wander(rng, frames, 90, 2))
    stride = 1 + 0.25 * stride
    body.move("pelvis", 0, 3 * np.sin(phase), 4 * np.cos(phase), loose=(2, 1, 6))
    body.move("spine", 0, -4 * np.sin(phase), -6 * np.cos(phase), loose=(3, 2, 10))
    body.move("withers", 2 * np.sin(2 * phase), loose=(4, 1, 6))
    body.move("head", loose=(12, 5, 20))
    body.move("tail", 20, 0, 30 * np.sin(wag), loose=(15, 0, 8))
    for side, lag in SIDES:
        hind = phase + lag
        front = hind - np.pi * (0.75 + 0.25 * gait)
        body.move(f"{side}_hip", -22 * stride * np.cos(hind), -2, loose=(2, 2, 2))
        body.move(f"{side}_knee", 28 * bump(hind - 4.4, 2), loose=(2, 0, 0))
        body.move(f"{side}_hock", -32 * bump(hind - 4.8, 2), loose=(3, 0, 0))
        body.move(f"{side}_shoulder", 6 - 24 * stride * np.cos(front), -2, loose=(2, 2, 2))
        body.move(f"{side}_elbow", -45 * bump(front - 4.9, 2), loose=(2, 0, 0))
        body.move(f"{side}_wrist", 75 * bump(front - 4.4, 3), loose=(3, 0, 0))
    return body.subject()
