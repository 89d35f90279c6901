"""Faults of trackers that last too long, or hit too many points, to be found as outliers.

Each would be learned as one more way to deform. So they are found in the raw tracks, by what sets
them apart there, and become gaps. Swapped labels are put back.
"""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.coverage import LEAST_POINTS, named, point_labels
from nrsfm.core.data import Tracks
from nrsfm.core.linalg import svd, transposed
from nrsfm.lowrank.fill import fill_gaps
from nrsfm.scene.deforming.strays import strays
from nrsfm.scene.timeline import in_time_order, lifetimes, smoothest_signs

# A likelihood below this share of the best ones says that the detector saw nothing.
LEAST_LIKELIHOOD = 0.1
# Frames for which a track must stand still. Fewer would catch the repeats of a median filter.
LEAST_RUN = 8
# A still track moves by less than this share of what the others do.
STILL = 0.1
# It is stuck if the subject's motion explains it this many times worse than 90% of the others.
# Less would catch planted feet.
STRAYING = 2.0
# The price of a swapped frame, as a share of the pair's distance. It lets a swap last for about 30
# frames; at a lower one, a swap that the tracker undoes gradually would run on.
SWAP_PRICE = 0.2
# Frames and points that a test looks at, and the most points among which swaps are sought.
SAMPLE, MOST_LABELS = 60, 150
CLAMPED = "{} observations stick to the image's edge, and count as gaps"


@dataclass(frozen=True, eq=False)
class Mended:
    """Attributes:
    data: the tracks without their faults.
    faulty: (F, P) booleans: the observations that were hidden or relabelled.
    still: (P,) booleans: points that stand still in the image, and may or may not be stuck.
    notes: what was done.
    warnings: the same, where the user should look at the tracker's output.
    """

    data: Tracks
    faulty: Array
    still: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def mend(data: Tracks) -> Mended:
    """Each test sees the tracks without what the ones before it have hidden."""
    tracks, visible, names = data.tracks, data.visible, point_labels(data)
    seen, notes, warnings = visible.copy(), [], []

    def hide(wrong: Array) -> bool:
        """Unless it is all that there is."""
        if not wrong.any() or ((seen & ~wrong).sum(axis=1) > LEAST_POINTS).sum() < 3:
            return False
        seen[wrong] = False
        return True

    if hide(junk := _unlikely(data.confidence, seen)):
        notes.append(f"{junk.sum()} detections have next to no confidence, and count as gaps")
    if hide(pinned := _clamped(tracks, seen)):
        warnings.append(CLAMPED.format(pinned.sum()))
    one_body = data.points <= MOST_LABELS and len(set(data.individuals or ())) < 2
    if one_body and hide(far := strays(np.where(seen[..., None], tracks, np.nan), seen)):
        warnings.append(f"{far.sum()} detections lie far from the subject, and count as gaps")
    repeats = _repeats(tracks, seen)
    frozen = np.asarray((repeats | ~seen).all(axis=1) & seen.any(axis=1))
    if hide(frozen[:, None] & seen):
        warnings.append(
            f"{named('frame', frozen)}: the tracker repeats itself, which counts as a gap"
        )
    stuck, still, some = np.zeros_like(seen), np.zeros(data.points, bool), _suspects(tracks, seen)
    stuck[:, some], still[some] = _stuck(tracks[:, some], seen[:, some], repeats[:, some])
    held = _held(tracks, seen, repeats & ~frozen[:, None])
    stuck, still = stuck | held, still & ~held.any(axis=0)
    if hide(stuck):
        lost = np.asarray(stuck.any(axis=0))
        warnings.append(
            f"{named('point', lost, names)}: stuck in the image while the subject moves on, "
            f"so {stuck.sum()} observations are set aside"
        )
    if still.any():
        notes.append(
            f"{named('point', still, names)}: standing still in the image, and perhaps stuck"
        )
    faulty = visible & ~seen
    if faulty.any():
        data = replace(data, tracks=np.where(seen[..., None], tracks, np.nan))
    sources = _unswapped(data.tracks, seen, data.frame_numbers)
    if sources is not None:
        swapped = sources != np.arange(data.points)
        place = np.arange(data.frames)[:, None], sources
        confidence = None if data.confidence is None else data.confidence[place]
        data = replace(data, tracks=data.tracks[place], confidence=confidence)
        faulty |= swapped
        warnings.append(
            f"{named('point', swapped.any(axis=0), names)}: labels are swapped in "
            f"{swapped.any(axis=1).sum()} frames, as left for right, and were put back"
        )
    return Mended(data, faulty, still, tuple(notes), tuple(warnings))


def without_clamped(data: Tracks) -> tuple[Tracks, list[str]]:
    """That one step of `mend`, and its warnings, for pixels that are about to be undistorted."""
    pinned = _clamped(data.tracks, data.visible)
    if not pinned.any() or 2 * pinned.sum() > data.visible.sum():
        return data, []
    tracks = np.where(pinned[..., None], np.nan, data.tracks)
    return replace(data, tracks=tracks), [CLAMPED.format(pinned.sum())]


def _unlikely(confidence: Array | None, seen: Array) -> Array:
    """Weights well above 1 are no likelihoods, and may span any range."""
    best = np.inf if confidence is None else np.quantile(confidence[seen], 0.99)
    if confidence is None or best > 1.5:
        return np.zeros_like(seen)
    return seen & (confidence < LEAST_LIKELIHOOD * best)


def _clamped(tracks: Array, seen: Array) -> Array:
    """Observations that come from elsewhere, and pile up on a coordinate's extreme value."""
    frame, track = np.nonzero(seen)
    pinned = np.zeros_like(seen)
    for coordinate in tracks[frame, track].T if len(frame) else ():
        for values in (coordinate, -coordinate):
            edge = values == values.max()
            if LEAST_RUN <= edge.sum() < len(edge):
                # Whole pixels pile up too, but no more on the last one than on the one before.
                rest = values[~edge]
                edge &= np.bincount(track, ~edge)[track] > 0
                if edge.sum() >= LEAST_RUN * (rest == rest.max()).sum():
                    pinned[frame[edge], track[edge]] = True
    return pinned


def _repeats(tracks: Array, seen: Array) -> Array:
    """(F, P): in a long run of observations that are exactly the one before."""
    same = np.zeros_like(seen)
    same[1:] = (tracks[1:, :, 0] == tracks[:-1, :, 0]) & (tracks[1:, :, 1] == tracks[:-1, :, 1])
    some = np.flatnonzero((same & seen).sum(axis=0) >= LEAST_RUN)
    part, frames = (same & seen)[:, some], np.arange(len(seen))[:, None]
    before = np.maximum.accumulate(np.where(part, -1, frames))
    after = np.minimum.accumulate(np.where(part, len(seen), frames)[::-1])[::-1]
    same[:] = False
    same[:, some] = part & (after - before > LEAST_RUN)
    return same


def _suspects(tracks: Array, seen: Array) -> Array:
    """A sample of dense tracks, and those of the rest that end up moving far less than it does."""
    last = np.maximum(lifetimes(seen)[1] - 1 - np.arange(LEAST_RUN)[:, None], 0)
    ends = tracks[last, np.arange(seen.shape[1])]
    ranges = np.nan_to_num(np.fmax.reduce(ends) - np.fmin.reduce(ends)).max(axis=1)
    slow = np.flatnonzero(ranges <= np.median(ranges) / 4)
    return np.union1d(slow, spread_indices(len(ranges), 10 * SAMPLE + 4 * len(slow)))


def _stuck(tracks: Array, seen: Array, repeats: Array) -> tuple[Array, Array]:
    """(F, P) tracks that stand still for good where no point of the subject would, and (P,) those
    that do so where one might."""
    rows = spread_indices(len(seen), 5 * SAMPLE)
    points = np.where(seen[rows, :, None], tracks[rows], np.nan)
    # How far each track will still range, from each frame on.
    ranges = np.fmax.accumulate(points[::-1])[::-1] - np.fmin.accumulate(points[::-1])[::-1]
    ranges = np.maximum(ranges[..., 0], ranges[..., 1])
    some = spread_indices(seen.shape[1], 10 * SAMPLE)
    usual = _middle(np.where(seen[rows][:, some], ranges[:, some], np.nan))
    size = np.hypot(*(_middle(np.abs(a - _middle(a)[:, None])) for a in points[:, some].T.mT))
    moving = usual > np.nanmedian(size) / 2
    sightings = np.cumsum(seen[rows][::-1], axis=0)[::-1]
    steps = np.nan_to_num(np.abs(np.diff(points, axis=0, append=np.nan)).sum(axis=2))
    # It jitters on the spot, where a slow point would creep along.
    jitters = ranges * sightings <= LEAST_RUN * np.cumsum(steps[::-1], axis=0)[::-1]
    still = (ranges < STILL * usual[:, None]) & jitters & (sightings > LEAST_RUN) & seen[rows]
    still &= moving[:, None]
    suspects, starts = still.any(axis=0), still.argmax(axis=0)
    stuck, unproven = np.zeros_like(seen), np.zeros_like(suspects)
    stops = len(rows) - seen[rows][::-1].argmax(axis=0)
    # Those that stand still at about the same time are judged together.
    groups = np.where(suspects, 9 * (starts * 8 // len(rows)) + stops * 8 // len(rows), -1)
    for group in np.unique(groups[suspects]):
        members = np.flatnonzero(groups == group)
        span = slice(starts[members].max(), stops[members].min())
        ratios = _straying(points[span], members, ~suspects)
        # No detector repeats itself exactly, but tracks may be relative to one of their points.
        exact = repeats[:, members].any(axis=0)
        unproven[members] = ratios > 1 / STRAYING
        lost = members[ratios > np.where(exact, 1 / STRAYING, STRAYING)]
        stuck[:, lost] = np.arange(len(seen))[:, None] >= rows[starts[lost]]
    return stuck & seen, unproven & ~stuck.any(axis=0)


def _straying(points: Array, members: Array, others: Array) -> Array:
    """How badly the others' common motion explains these of (F, P, 2) points, beside its own."""
    points = points[spread_indices(len(points), SAMPLE)]
    seen = np.isfinite(points[..., 0])
    steady = np.flatnonzero(others & (2 * seen.sum(axis=0) > len(seen)))
    steady = steady[spread_indices(len(steady), SAMPLE)]
    usable = seen[:, steady].sum(axis=1) >= LEAST_POINTS
    if len(steady) < 6 or usable.sum() < LEAST_RUN:
        return np.zeros(len(members))
    subject = fill_gaps(points[usable][:, steady], seen[usable][:, steady].astype(float))
    places = np.broadcast_to(
        np.nanmean(points[:, members], axis=0), (len(subject), len(members), 2)
    )
    both = np.concatenate([subject, places], axis=1) - subject.mean(axis=1, keepdims=True)
    rows = transposed(both).reshape(2 * len(both), -1)
    motion = svd(rows[:, : len(steady)])[0][:, :3]
    misfits = np.linalg.norm(rows - motion @ (motion.T @ rows), axis=0)
    least = 0.03 * np.linalg.norm(rows[:, : len(steady)]) / np.sqrt(len(steady))
    return misfits[len(steady) :] / (np.quantile(misfits[: len(steady)], 0.9) + least)


def _held(tracks: Array, seen: Array, repeats: Array) -> Array:
    """(F, P) where a tracker held a point's last place for a while.

    If coordinates are rounded to about what a point moves in a frame, any slow one repeats itself.
    """
    held = repeats & seen & (repeats.sum(axis=0) + 1 < seen.sum(axis=0))
    if not held.any():
        return held
    points = tracks[np.ix_(*(spread_indices(size, 5 * SAMPLE) for size in seen.shape))]
    grid = np.diff(np.unique(points[np.isfinite(points)]))
    steps = np.abs(np.diff(points, axis=0))
    return held & ((steps > 0).any() and grid.min() < 0.02 * np.median(steps[steps > 0]))


def _unswapped(tracks: Array, seen: Array, numbers: Array) -> Array | None:
    """(F, P) the label that each point has in each frame; None if that is always its own.

    A swap reverses the vector between two points, and leaves their middle where it was.
    """
    frames, count = seen.shape
    if count > MOST_LABELS or frames < 12:
        return None
    points = np.where(seen[..., None], tracks, 0.0)
    moves = np.linalg.norm(np.diff(points, axis=0), axis=2)
    both = seen[1:] & seen[:-1]
    usual = np.median(moves[both]) if both.any() else np.inf
    frame, point = np.nonzero(both & (moves > 4 * usual))
    if not len(frame) or not in_time_order(points[:2000], seen[:2000]):
        return None
    frame, point = (a[spread_indices(len(a), 20_000)] for a in (frame, point))
    # Each point that jumps must land on another one, which takes its place.
    misses = np.linalg.norm(points[frame] - points[frame + 1, point, None], axis=2)
    misses += np.linalg.norm(points[frame + 1] - points[frame, point, None], axis=2)
    misses[~both[frame]] = np.inf
    votes = np.zeros((count, count))
    landed = misses.min(axis=1) < moves[frame, point] / 2
    np.add.at(votes, (point, misses.argmin(axis=1)), landed)
    votes += votes.T
    partner = votes.argmax(axis=1)
    first = np.flatnonzero((partner[partner] == np.arange(count)) & (partner > np.arange(count)))
    first = first[votes[first, partner[first]] >= 4]
    if not len(first):
        return None
    second = partner[first]
    jumps = np.bincount(frame[landed], minlength=frames)
    near = np.flatnonzero(np.convolve(jumps, np.ones(2 * SAMPLE + 1))[SAMPLE:-SAMPLE])[:, None]
    shown = (seen[near, first] & seen[near, second]).T
    following = np.diff(numbers[near[:, 0]]) == np.median(np.diff(numbers))
    continuity = shown[:, 1:] & shown[:, :-1] & following
    apart = (points[near, first] - points[near, second]).transpose(1, 2, 0)
    # Both ends of a swap must be seen, or it may be the frames around it that are wrong.
    joined = np.pad(continuity, ((0, 0), (1, 1)), constant_values=True)
    price = SWAP_PRICE * (np.linalg.norm(apart, axis=1) + usual)
    price[~(joined[:, 1:] & joined[:, :-1])] = np.inf
    costs = np.stack([np.zeros_like(price), price])
    swapped = smoothest_signs(apart, continuity.astype(float), usual, costs)[0].T
    sources = np.tile(np.arange(count), (frames, 1))
    sources[near, first] = np.where(swapped, second, first)
    sources[near, second] = np.where(swapped, first, second)
    return sources if swapped.any() else None


def _middle(values: Array) -> Array:
    """The median of each row's numbers; NaN for a row that has none."""
    counts = np.isfinite(values).sum(axis=1)
    return np.sort(values, axis=1)[np.arange(len(values)), np.maximum(counts - 1, 0) // 2]
