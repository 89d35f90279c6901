"""Cameras from the tracks alone: many starts, ranked by the whole objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.projection import homogeneous
from nrsfm.optim.levenberg import LevenbergMarquardt
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Camera, Scene
from nrsfm.scene.rig.adjustment import Adjustment, Fit, centred, triangulated
from nrsfm.scene.rig.bones import Bones
from nrsfm.scene.rig.consensus import Rays
from nrsfm.scene.rig.epipolar import LEAST_SHARED
from nrsfm.scene.rig.parameters import FOCAL, POSE, Freedom
from nrsfm.scene.rig.sample import Sample
from nrsfm.scene.rig.starts import pair_starts, resected
from nrsfm.scene.rig.verdict import USUAL_GAP, Agreement

# Starts are tried on this many poses, for this many steps, and this many of them go on.
TRIAL_POSES, TRIAL_STEPS, FINALISTS = 30, 5, 3
# A start that costs this many times the best one is given up.
HOPELESS = 2.5
STEPS = 40
# Two rigs are different solutions if a camera is turned by more than this, in degrees.
DIFFERENT = 8.0
# The noise and the bones are measured again if an adjustment turns a camera by more than this.
SETTLED = 1.5
# Long lenses see a scene from above just as they see its mirror image from below. The first is
# taken to be ten times as likely.
FROM_BELOW = 2 * np.log(10)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rig with its cost."""

    cameras: Sequence[Camera]
    cost: float


def linked_cameras(sample: Sample) -> list[int]:
    """The cameras in an order in which each shares enough with those before it. The first two
    share the most, and see it from different sides. Any others cannot be placed."""
    seen = sample.weights > 0
    pairs = [
        pair
        for pair in combinations(range(len(seen)), 2)
        if seen[list(pair)].all(axis=0).sum() >= LEAST_SHARED
    ]
    if not pairs:
        return []
    order = list(max(pairs, key=lambda pair: _pair_score(sample, *pair)))
    while True:
        placed = seen[order].sum(axis=0) > 1
        counts = (seen & placed).sum(axis=(1, 2)) * ~np.isin(np.arange(len(seen)), order)
        if counts.max() < LEAST_SHARED:
            return order
        order.append(int(counts.argmax()))


def search(
    sample: Sample, cameras: Sequence[Camera], freedom: Freedom, given: bool = False
) -> list[Candidate]:
    """Different rigs with these lenses and clocks, the best first.

    Args:
        cameras: in the order of `linked_cameras`, as the sample's are.
        given: whether their own poses are one more start.
    """
    freedom = freedom.only(POSE, FOCAL)
    pair = sample.cameras([0, 1])
    few = pair.thinned(TRIAL_POSES)
    starts = pair_starts(pair, list(cameras[:2]))
    ranked = _ranked(few, freedom.cameras([0, 1]), starts, TRIAL_STEPS)
    if len(cameras) > 2:
        ranked = _ranked(
            few, freedom.cameras([0, 1]), [each.cameras for each in _finalists(ranked)], TRIAL_STEPS
        )
    starts = [
        _extended(sample, [*each.cameras, *cameras[2:]], freedom) for each in _finalists(ranked)
    ]
    few = sample.thinned(TRIAL_POSES)
    ranked = _ranked(few, freedom, starts + [cameras] * given, STEPS // 2)
    if np.nanmax(Agreement(sample, ranked[0].cameras).gaps) <= USUAL_GAP:
        return ranked
    from nrsfm.scene.rig import slow_starts

    slow = [*slow_starts.by_pose(few, cameras), *slow_starts.by_one_view(sample, cameras)]
    return _ranked(few, freedom, [*(each.cameras for each in ranked), *slow], STEPS // 2)


def refined(
    sample: Sample, cameras: Sequence[Camera], freedom: Freedom
) -> tuple[Adjustment, LevenbergMarquardt[Fit]]:
    """The adjustment of all that is free, and its descent. A rough round measures the noise."""
    some = sample.thinned(2 * TRIAL_POSES)
    cameras = (
        measured_adjustment(some, cameras, freedom).run(cameras, STEPS, 1e-3).state.scene.cameras
    )
    for _ in range(3):
        adjustment = measured_adjustment(sample, cameras, freedom)
        descent = adjustment.run(cameras, STEPS, 2e-4)
        before, cameras = cameras, descent.state.scene.cameras
        if turn_between(before, cameras).max() < SETTLED:
            break
    return adjustment, descent


def measured_adjustment(sample: Sample, cameras: Sequence[Camera], freedom: Freedom) -> Adjustment:
    """With the noise and the bones that these cameras show."""
    scene = triangulated(sample, cameras)
    noise = noise_of(sample, cameras) * _unreliability(sample, scene)
    return Adjustment(sample, freedom, Bones.measured(sample, scene), noise)


def _unreliability(sample: Sample, scene: Scene) -> Array:
    """(N,) factors on the noise: how far each camera usually misses each point."""
    seen = sample.seen
    misses = np.linalg.norm(reprojection_errors(scene, seen), axis=1)
    logs = np.log(misses / (np.median(misses) + 1e-300) + 0.3) - np.log(1.3)
    groups = seen.camera * scene.shapes.shape[1] + seen.track
    means = np.bincount(groups, seen.weight * logs) / (np.bincount(groups, seen.weight) + 1)
    return np.exp(means)[groups]


def noise_of(sample: Sample, cameras: Sequence[Camera]) -> float:
    return Rays.of(cameras, sample.xy, sample.weights).typical_gap()


def turn_between(first: Sequence[Camera], second: Sequence[Camera]) -> Array:
    """(C,) degrees by which two rigs differ, with their first cameras aligned."""
    ours, theirs = (
        np.concatenate([c.rotations @ rig[0].rotations[0].T for c in rig])
        for rig in (first, second)
    )
    return np.degrees(np.arccos(np.clip((np.einsum("cab,cab->c", ours, theirs) - 1) / 2, -1, 1)))


def _ranked(
    sample: Sample, freedom: Freedom, starts: Sequence[Sequence[Camera]], steps: int
) -> list[Candidate]:
    """The starts after some steps, the best first, with none twice.

    Each descends under its own noise, which a rough start needs. All are judged under the least.
    """
    bones, fits = Bones.assumed(sample), []
    for cameras in starts:
        cameras = centred(sample, cameras)
        fits.append(
            Adjustment(sample, freedom, bones, noise_of(sample, cameras))
            .run(cameras, steps, 1e-3)
            .state
        )
    judge = Adjustment(
        sample, freedom, bones, min(noise_of(sample, fit.scene.cameras) for fit in fits)
    )
    descents = [judge.run(fit.scene.cameras, 3, 1e-3) for fit in fits]
    rigs = [(each.state.scene.cameras, np.nan_to_num(each.cost, nan=np.inf)) for each in descents]
    candidates = [
        Candidate(cameras, cost + FROM_BELOW * _upward(cameras)) for cameras, cost in rigs
    ]
    ranked: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.cost):
        if all(turn_between(each.cameras, other.cameras).max() > DIFFERENT for other in ranked):
            ranked.append(each)
    return ranked


def _finalists(ranked: list[Candidate]) -> list[Candidate]:
    return [each for each in ranked[:FINALISTS] if each.cost <= HOPELESS * ranked[0].cost]


def _upward(cameras: Sequence[Camera]) -> float:
    """From 0 if the cameras, taken to be level, look down, to 1 if they look up."""
    across, down, ahead = np.concatenate([camera.rotations for camera in cameras]).swapaxes(0, 1)
    vertical = np.linalg.eigh(across.T @ across)[1][:, 0]
    pitch = np.mean(ahead @ vertical) * np.sign(np.mean(down @ vertical))
    return float(1 - np.tanh(pitch / 0.2)) / 2


def _extended(sample: Sample, cameras: list[Camera], freedom: Freedom) -> list[Camera]:
    """With all but the first two cameras posed, each on the points of those before it."""
    for count in range(2, len(cameras)):
        before = sample.cameras(range(count))
        points = triangulated(before, cameras[:count]).shapes
        usable = before.weights.any(axis=0) & (sample.weights[count] > 0)
        weights = (sample.weights[count] * sample.shares)[usable]
        cameras[count] = resected(
            cameras[count],
            points[usable],
            sample.xy[count, usable],
            weights,
            sample.radii[count],
            freedom.free[count, FOCAL],
        )
    return cameras


def _pair_score(sample: Sample, first: int, second: int) -> float:
    """What a pair shares, times how far its views are from being images of each other."""
    both = (sample.weights[[first, second]] > 0).all(axis=0)
    source, target = homogeneous(sample.xy[first, both]), sample.xy[second, both]
    misses = np.linalg.norm(source @ np.linalg.lstsq(source, target)[0] - target, axis=1)
    return float(sample.shares[both].sum() * min(np.median(misses) / sample.radii[second], 0.3))
