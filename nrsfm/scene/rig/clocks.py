"""Each camera's clock to a whole frame, and a first match of the individuals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Clock
from nrsfm.scene.rig.epipolar import LEAST_OVERLAP, Match, likely_offsets, match
from nrsfm.scene.rig.recording import Recording, by_detections

# Each camera is compared with this many others, at this many likely offsets from each.
PARTNERS, CANDIDATES = 3, 4
# With more frames than this, one other camera gives the likely offsets, which saves time.
LONG = 5000
# An offset is clearly better than none if it makes the epipolar distances smaller by this share.
CLEARLY_BETTER = 0.1
# A short overlap is easier to fit, so its evidence counts by this power of its share.
OVERLAP_POWER = 0.3


def synchronized(recordings: Sequence[Recording], clocks: Sequence[Clock]) -> list[Clock]:
    """The clocks with the offsets that fit best. If none is clearly better, they stay as given.

    Once one camera is known to be out of step, nothing speaks for the others being in step.
    """
    order, found, leads = by_detections(recordings), list(clocks), []
    for place, camera in enumerate(order[1:], 1):
        partners = [(recordings[other], found[other]) for other in order[:place][:PARTNERS]]
        found[camera], lead = _best_clock(recordings[camera], clocks[camera], partners)
        leads.append(lead)
    if max(leads) < CLEARLY_BETTER:
        return list(clocks)
    return [replace(clock, offset=clock.offset - found[0].offset) for clock in found]


def matched_individuals(recordings: Sequence[Recording], clocks: Sequence[Clock]) -> Array:
    """(C, S) which of each camera's individuals shows each subject for the whole clip, or −1."""
    order = by_detections(recordings)
    shown = np.full((len(recordings), len(recordings[order[0]].individuals)), -1)
    shown[order[0]] = np.arange(shown.shape[1])
    if all(len(recording.individuals) == 1 for recording in recordings):
        return np.zeros_like(shown)
    for place, camera in enumerate(order[1:], 1):
        tried: list[tuple[Match, int]] = [
            (match(recordings[other], recordings[camera], (clocks[other], clocks[camera])), other)
            for other in order[:place][:PARTNERS]
        ]
        best, other = max(tried, key=lambda each: each[0].evidence)
        for theirs, ours in best.pairs:
            shown[camera, shown[other] == theirs] = ours
    return shown


def _best_clock(
    recording: Recording, clock: Clock, partners: list[tuple[Recording, Clock]]
) -> tuple[Clock, float]:
    """The clock, and how much more evidence it has for each individual than the given one."""
    step = partners[0][0].stride * partners[0][1].rate

    @cache
    def matches(steps: int) -> list[Match]:
        tried = replace(clock, offset=clock.offset + steps * step)
        return [match(other, recording, (own, tried)) for other, own in partners]

    def evidence(steps: int) -> float:
        return float(np.mean([m.evidence * (m.overlap >= LEAST_OVERLAP) for m in matches(steps)]))

    def score(steps: int) -> float:
        return (
            evidence(steps) * float(np.mean([m.overlap for m in matches(steps)])) ** OVERLAP_POWER
        )

    likely = []
    for other, own in partners[: 1 if len(recording.numbers) > LONG else None]:
        likely.append(likely_offsets(other, recording, (own, clock), CANDIDATES))
        # Of all offsets, wrong detections would not single out the given one.
        if len(likely[-1]) and abs(likely[-1][0] - clock.offset) < step / 2:
            return clock, 0.0
    candidates = {0, *np.rint((np.concatenate(likely) - clock.offset) / step).astype(int).tolist()}
    peaks = []
    for best in sorted(candidates, key=score)[-2:]:
        # Wrong detections shift the minima of a least-squares fit.
        for stride in (4, 2, 1):
            while (higher := max(best, best - stride, best + stride, key=evidence)) != best:
                best = higher
        peaks.append(best)
    best = max(0, *peaks, key=score)
    subjects = min(len(recording.individuals), len(partners[0][0].individuals))
    return replace(clock, offset=clock.offset + best * step), (
        evidence(best) - evidence(0)
    ) / subjects
