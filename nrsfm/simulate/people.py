"""A person of 21 joints, in metres, at about 30 frames a second."""

from dataclasses import replace

import numpy as np

from nrsfm.simulate.skeleton import SIDES, Bones, Skeleton
from nrsfm.simulate.subject import Subject, bump, cycle, wander

_BONES: Bones = {
    "pelvis": (None, (0, 0, 0)),
    "spine": ("pelvis", (0, 0.02, 0.24)),
    "neck": ("spine", (0, -0.01, 0.27)),
    "head": ("neck", (0, -0.01, 0.20)),
    "nose": ("head", (0, -0.11, -0.04)),
    "*_shoulder": ("neck", (0.19, 0.01, -0.05)),
    "*_elbow": ("*_shoulder", (0, 0, -0.29)),
    "*_wrist": ("*_elbow", (0, 0, -0.25)),
    "*_hand": ("*_wrist", (0, 0, -0.09)),
    "*_hip": ("pelvis", (0.10, 0, -0.06)),
    "*_knee": ("*_hip", (0, 0, -0.43)),
    "*_ankle": ("*_knee", (0, 0, -0.41)),
    "*_toe": ("*_ankle", (0.02, -0.16, -0.06)),
}


def walker(frames: int, rng: np.random.Generator) -> Subject:
    """A person walking on the spot, whose tempo, stride and posture drift."""
    body = Skeleton(_BONES, frames, rng)
    phase = cycle(rng, frames, 36)
    stride, swing = 1 + 0.15 * wander(rng, frames, 70, 2)
    body.move("pelvis", 2, 2.5 * np.sin(phase), -5 * np.cos(phase), loose=(1, 0.7, 2))
    body.move("spine", 2, -3 * np.sin(phase), 10 * np.cos(phase), loose=(1.5, 1, 2))
    body.move("head", loose=(4, 1, 9))
    for side, lag in SIDES:
        step = phase + lag
        knee = 5 + 12 * bump(step - 0.9, 4) + 55 * stride * bump(step - 4.6, 2.4)
        ankle = 16 * bump(step - 3.9, 5) - 8 * bump(step - 2.7, 3)
        body.move(f"{side}_hip", -10 - 22 * stride * np.cos(step + 0.3), -1, loose=(1.5, 1, 2))
        body.move(f"{side}_knee", knee, loose=(1.5, 0, 0))
        body.move(f"{side}_ankle", ankle, loose=(2, 0, 2))
        body.move(f"{side}_shoulder", 3 + 22 * swing * np.cos(step), -9, loose=(3, 2, 4))
        body.move(f"{side}_elbow", -28 + 13 * swing * np.cos(step - 0.4), loose=(5, 0, 0))
        body.move(f"{side}_wrist", -6, loose=(5, 4, 0))
    return body.subject()


def jumper(frames: int, rng: np.random.Generator) -> Subject:
    """A person who crouches, leaps with arms and legs flung out, and turns in the air."""
    body = Skeleton(_BONES, frames, rng)
    phase = cycle(rng, frames, 55)
    depth, spread, spin = np.tanh(wander(rng, frames, 45, 3))
    crouch = (0.8 + 0.3 * depth) * (bump(phase + 1.5, 4) + 0.7 * bump(phase - 1.5, 5))
    flight = bump(phase, 3)
    body.move("pelvis", 25 * crouch, 0, np.cumsum(12 * spin * flight), loose=(2, 2, 2))
    body.move("spine", 20 * crouch - 8 * flight, loose=(4, 5, 9))
    body.move("head", -20 * crouch, loose=(6, 2, 12))
    for side, _ in SIDES:
        reach, tuck = 1 + 0.35 * np.tanh(wander(rng, frames, 50, 2))
        legs = -4 - (16 + 14 * spread) * flight
        arms = 40 * crouch - (70 - 50 * spread) * reach * flight
        body.move(f"{side}_hip", -85 * crouch - 12 * tuck * flight, legs, loose=(4, 2, 4))
        body.move(f"{side}_knee", 8 + 95 * crouch + 25 * tuck * flight, loose=(3, 0, 0))
        body.move(f"{side}_ankle", 35 * flight - 30 * crouch, loose=(3, 0, 3))
        body.move(f"{side}_shoulder", arms, -14 - (55 + 45 * spread) * flight, loose=(10, 5, 10))
        body.move(f"{side}_elbow", -32 - 20 * crouch, loose=(12, 0, 0))
        body.move(f"{side}_wrist", loose=(10, 8, 0))
    return replace(body.subject(), leap=0.35 * flight**3)
