"""Frame numbers: which rows a clip has, and numbers from file names and from times."""

import re
from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError

# A skip of up to this many frames is short enough for the motion on both sides to bridge it.
_SHORT_SKIP = 10
_DIGITS = re.compile(r"([0-9]+)")


def timeline(numbers: Array) -> Array:
    """The frame number of each row of a clip whose file lists `numbers`, in any order.

    Skipped frames get rows, in which nothing is seen, if they are fewer than the listed ones.
    Otherwise only short skips within a run do, and the rest stay jumps in the numbers. A file of
    every n-th frame keeps that step.
    """
    listed = np.unique(numbers)
    if len(listed) < 2:
        return listed
    step = np.gcd.reduce(np.diff(listed))
    skips = np.diff(listed) // step - 1
    if skips.sum(dtype=float) >= len(listed):
        skips[skips > (_SHORT_SKIP if is_run(listed) else 0)] = 0
    counts = np.append(skips, 0) + 1
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(listed, counts) + step * within


def is_run(numbers: Array) -> bool:
    """Whether most of these frames follow each other in one step, as a video's do."""
    steps = np.diff(np.unique(numbers))
    return steps.size == 0 or bool(np.mean(steps == np.gcd.reduce(steps)) > 0.5)


def whole_numbers(values: Sequence[object] | Array) -> Array:
    """Frame numbers as integers."""
    numbers = np.asarray(values, dtype=float)
    is_whole = (numbers % 1 == 0) & (np.abs(numbers) < 2**53)
    if numbers.ndim != 1 or not is_whole.all():
        place = int(is_whole.argmin())
        raise InputError(
            f"entry {place + 1} has the frame number {numbers.flat[place]:g}; give a whole number"
        )
    return numbers.astype(np.int64)


def numbers_in_names(names: Sequence[str]) -> tuple[Array, list[str]]:
    """The number that counts frames in each name, -1 without one, and what is left of the name.

    It is the run of digits that varies most among names that are otherwise alike, so that
    `cam2_0017.json` gives 17 and `cam2_.json`.
    """
    parts = [_DIGITS.split(name) for name in names]
    alike: dict[tuple[str, ...], list[int]] = {}
    for index, pieces in enumerate(parts):
        alike.setdefault(tuple(pieces[::2]), []).append(index)
    numbers, rests = np.full(len(names), -1), list(names)
    for words, members in alike.items():
        variety = {
            place: (len({parts[i][place] for i in members}), len(parts[members[0]][place]), place)
            for place in range(1, 2 * len(words) - 1, 2)
        }
        if variety:
            place = max(variety, key=variety.__getitem__)
            for i in members:
                if len(parts[i][place].lstrip("0")) < 16:
                    numbers[i] = int(parts[i][place][-16:])
                    rests[i] = "".join(parts[i][:place] + parts[i][place + 1 :])
    return numbers, rests


def frames_of_names(names: Sequence[str]) -> Array:
    """The frame of each of these distinct images: the number in its name, or else its rank."""
    numbers, rests = numbers_in_names(names)
    if len(set(rests)) == 1 and numbers.min() >= 0 and len(np.unique(numbers)) == len(names):
        return numbers
    return np.argsort(sorted(range(len(names)), key=lambda index: natural_key(names[index])))


def natural_key(name: str) -> list[str]:
    """A key by which img9 comes before img10."""
    return [part.zfill(20) if part.isdecimal() else part for part in _DIGITS.split(name)]


def frames_of_times(times: Array) -> Array:
    """Frame numbers of times in any unit: multiples of their step if they have one, else ranks."""
    distinct, ranks = np.unique(times, return_inverse=True)
    if len(distinct) < 3:
        return ranks
    steps = np.diff(distinct)
    counts = np.round(steps / np.median(steps))
    step = steps.sum() / counts.sum()
    is_even = counts.min() > 0 and np.abs(steps / step - counts).max() < 0.35
    if not is_even or not np.abs(distinct).max() / step < 2**40:
        return ranks
    # A clock that counts from midnight or from 1970 says nothing about the video's first frame.
    first = distinct[0] / step
    start = round(first) if 0 <= first < 1e6 else 0
    return (start + np.append(0, np.cumsum(counts))).astype(np.int64)[ranks]


def frame_rate(frames: Array, seconds: Array) -> float | None:
    """Frames a second, if the times rise evenly with the frames at a rate that cameras have."""
    known = np.isfinite(seconds)
    frames, seconds = frames[known] - frames.min(), seconds[known]
    if len(frames) < 2 or np.ptp(frames) == 0:
        return None
    step, start = np.polyfit(frames, seconds - seconds[0], 1)
    misfit = np.abs(start + step * frames - (seconds - seconds[0])).max()
    if not 1e-5 < step < 1 or misfit > step:
        return None
    # Times are rounded in the file, so the rate has no more digits than they support.
    error = 2 * max(misfit, 1e-12) / (step**2 * np.ptp(frames))
    return next(rate for d in range(17) if abs((rate := round(1 / step, d)) - 1 / step) <= error)
