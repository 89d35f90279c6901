"""Who is who: following nameless poses from frame to frame, and joining the fragments of tracks.

Poses are (N, P, 2 or 3), NaN where hidden, and each has a point that is seen. `rows` (N,) counts
the clip's frames from 0. Distances are in units of a body's size.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.io.limits import MAX_POSES_IN_FRAME

# How far a body may be from where it was expected, and how much further for each frame unseen.
# More bridges faster motion, but hands a lost track to a neighbour sooner.
_REACH, _REACH_PER_FRAME, _LONGEST_REACH = 0.4, 0.03, 1.0
# The frames for which a body is followed on unseen, and over which fragments are joined.
_PATIENCE, _LONGEST_ABSENCE = 5, 100
# The later fragments that are tried as the continuation of one.
_CANDIDATES = 32


@dataclass
class _Followed:
    number: int
    pose: Array
    row: int
    velocity: Array

    def expected(self, row: int) -> Array:
        return self.pose + self.velocity * (row - self.row)

    def update(self, pose: Array, row: int) -> None:
        """Points that are not seen move along with the others."""
        moves = pose - self.pose
        shared = ~np.isnan(moves[:, 0])
        shift = moves[shared].mean(axis=0) if shared.any() else np.zeros(pose.shape[1])
        self.velocity = (self.velocity + shift / (row - self.row)) / 2
        self.pose, self.row = np.where(np.isnan(pose), self.pose + shift, pose), row


def link(poses: Array, rows: Array) -> Array:
    """(N,) numbers of the fragments: runs of poses that continue each other."""
    crowd = np.bincount(rows).max()
    if crowd > MAX_POSES_IN_FRAME:
        raise InputError(
            f"has {crowd:,} nameless poses in one frame, past the limit of {MAX_POSES_IN_FRAME}; "
            "give them track numbers, or keep only the confident ones"
        )
    numbers = np.zeros(len(poses), np.int64)
    sizes = sizes_of(poses)
    followed: list[_Followed] = []
    count = 0
    order = np.argsort(rows, kind="stable")
    for present in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
        row = int(rows[present[0]])
        followed = [body for body in followed if row - body.row <= _PATIENCE][-2 * crowd - 8 :]
        matches: dict[int, _Followed] = {}
        if followed:
            expected = np.array([body.expected(row) for body in followed])
            costs = _distances(poses[present, None], expected[None]) / sizes[present, None]
            waits = np.array([row - body.row - 1 for body in followed])
            # A body that was just seen goes before one that was lost a while ago.
            pairs = _assigned(costs + _REACH_PER_FRAME * waits, costs < _reach(waits))
            matches = {new: followed[old] for new, old in pairs}
        for place, index in enumerate(present):
            if body := matches.get(place):
                body.update(poses[index], row)
            else:
                body = _Followed(count, poses[index], row, np.zeros(poses.shape[2]))
                followed.append(body)
                count += 1
            numbers[index] = body.number
    return numbers


def join(poses: Array, rows: Array, fragments: Array, is_alone: bool) -> Array:
    """For each fragment, the lowest-numbered one of the same body.

    Two are joined if one goes on where the other stops, and they are never seen together. If the
    subject `is_alone`, the place does not matter.
    """
    count = int(fragments.max()) + 1
    order = np.lexsort((rows, fragments))
    breaks = (np.diff(fragments[order]) != 0) | (np.diff(rows[order]) != 1)
    ends, starts = order[np.append(breaks, True)], order[np.append(True, breaks)]
    starts = starts[np.argsort(rows[starts], kind="stable")]
    following = np.searchsorted(rows[starts], rows[ends], side="right")
    sizes = sizes_of(poses)
    joints: list[tuple[float, int, int]] = []
    for offset in range(_CANDIDATES):
        exists = following + offset < len(starts)
        before, after = ends[exists], starts[following[exists] + offset]
        waits = rows[after] - rows[before] - 1
        tried = (fragments[before] != fragments[after]) & (is_alone | (waits <= _LONGEST_ABSENCE))
        before, after, waits = before[tried], after[tried], waits[tried]
        costs = _distances(poses[before], poses[after]) / np.maximum(sizes[before], sizes[after])
        near = is_alone | (costs < _reach(waits))
        costs += _REACH_PER_FRAME * np.sqrt(waits)
        joints += zip(
            *(a[near].tolist() for a in (costs, fragments[before], fragments[after])), strict=True
        )

    seen: list[set[int]] = [set() for _ in range(count)]
    for fragment, row in zip(fragments.tolist(), rows.tolist(), strict=True):
        seen[fragment].add(row)
    members = [[fragment] for fragment in range(count)]
    bodies = list(range(count))
    apart: set[tuple[int, int]] = set()
    for _, one, other in sorted(joints):
        small, large = sorted((bodies[one], bodies[other]), key=lambda body: len(seen[body]))
        if small == large or (small, large) in apart:
            continue
        if not seen[small].isdisjoint(seen[large]):
            apart.add((small, large))
            continue
        seen[large] |= seen[small]
        members[large] += members[small]
        for fragment in members[small]:
            bodies[fragment] = large
    lowest = {body: min(members[body]) for body in set(bodies)}
    return np.array([lowest[body] for body in bodies])


def sizes_of(poses: Array) -> Array:
    """(N,) the diagonal of each pose's box. A pose of few points counts as half the usual."""
    low, high = np.fmin.reduce(poses, axis=1), np.fmax.reduce(poses, axis=1)
    sizes = np.linalg.norm(high - low, axis=1)
    scene = np.linalg.norm(high.max(axis=0) - low.min(axis=0))
    return np.maximum(sizes, np.median(sizes) / 2 or scene / 10 or 1.0)


def _reach(waits: Array) -> Array:
    return np.minimum(_REACH + _REACH_PER_FRAME * waits, _LONGEST_REACH)


def _distances(first: Array, second: Array) -> Array:
    """The mean distance between the points that two poses share, or else between their centres."""
    lengths = np.linalg.norm(first - second, axis=-1)
    shared = np.count_nonzero(~np.isnan(lengths), axis=-1)
    means = np.nansum(lengths, axis=-1) / np.maximum(shared, 1)
    if shared.all():
        return means
    centres = np.nanmean(first, axis=-2) - np.nanmean(second, axis=-2)
    return np.where(shared > 0, means, np.linalg.norm(centres, axis=-1))


def _assigned(costs: Array, allowed: Array) -> list[tuple[int, int]]:
    """The cheapest pairing of rows with columns, among the allowed pairs."""
    costs = np.where(allowed, costs, _LONGEST_REACH)
    rows = np.flatnonzero(allowed.any(axis=1))
    columns = costs[rows].argmin(axis=1)
    if len(set(columns.tolist())) < len(columns):
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(costs)
    return [(int(r), int(c)) for r, c in zip(rows, columns, strict=True) if allowed[r, c]]
