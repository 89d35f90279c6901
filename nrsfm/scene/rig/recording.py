"""Each camera's detections on one list of points, and their values at any moment."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError, listed
from nrsfm.core.selection import select_points
from nrsfm.core.summary import Monitor
from nrsfm.scene.model import Clock

# Shares of a camera's high confidences. Below the first, a detection is junk; from the second on,
# it may start a solve with nothing else to check it against.
JUNK, CONFIDENT = 0.15, 0.45
LEAST_POINTS = 2


def relative_weights(weights: Array) -> Array:
    """Confidences as shares of the high ones, and 0 for junk."""
    if weights.any():
        weights = np.minimum(weights / np.quantile(weights[weights > 0], 0.9), 1.0)
    return np.where(weights < JUNK, 0.0, weights)


@dataclass(frozen=True, eq=False)
class Recording:
    """One camera's F frames of T individuals with P points each.

    Attributes:
        numbers: (F,) rising frame numbers.
        xy: (F, T, P, 2), 0 where hidden.
        weights: (F, T, P) relative confidences up to 1, and 0 where hidden.
        columns: (T, P) where the input has each point, or −1.
        individuals: T names.
    """

    name: str
    numbers: Array
    xy: Array
    weights: Array
    columns: Array
    individuals: tuple[str, ...]

    @classmethod
    def of(cls, view: Tracks, columns: Array, individuals: tuple[str, ...]) -> "Recording":
        if (np.diff(view.frame_numbers) <= 0).any():
            raise InputError(f"{view.camera_name}: its frame numbers do not rise; sort its frames")
        weights = relative_weights(view.weights[:, columns] * (columns >= 0))
        xy = np.where(weights[..., None] > 0, view.tracks[:, columns], 0.0)
        return cls(str(view.camera_name), view.frame_numbers, xy, weights, columns, individuals)

    @cached_property
    def stride(self) -> int:
        """The least step of the frame numbers. A longer one is a cut."""
        return int(np.diff(self.numbers).min()) if len(self.numbers) > 1 else 1

    @cached_property
    def radius(self) -> float:
        """A subject's typical radius in the image. For one or two points, that of their path."""
        confident = self.weights.reshape(-1, self.weights.shape[2]) >= CONFIDENT
        counts = confident.sum(axis=1)
        if counts.max() < 3:
            path = self.xy[self.weights > 0] if counts.any() else np.zeros((1, 2))
            return float(np.linalg.norm(path.std(axis=0))) or 1.0
        full = np.flatnonzero(counts >= max(counts.max() / 2, 3))
        some = full[spread_indices(len(full), 500)]
        xy = np.where(confident[some, :, None], self.xy.reshape(*confident.shape, 2)[some], np.nan)
        return float(np.median(np.sqrt(np.nanvar(xy, axis=1).sum(axis=1)))) or 1.0

    def span(self, clock: Clock) -> Array:
        """The first and the last moment that it shows, in the scene's frames."""
        return clock.rate * self.numbers[[0, -1]] + clock.offset

    def rows(self, moments: Array, clock: Clock) -> Array:
        """(M,) its fractional rows at the scene's (M,) moments; NaN where it has none."""
        numbers = (moments - clock.offset) / clock.rate
        rows = np.interp(numbers, self.numbers, np.arange(len(self.numbers)))
        nearest = self.numbers[np.rint(rows).astype(int)]
        beyond = np.abs(numbers - nearest) > self.stride / 2 + 1e-9
        steps = self.numbers[np.ceil(rows).astype(int)] - self.numbers[rows.astype(int)]
        return np.where(beyond, np.nan, np.where(steps > self.stride, np.rint(rows), rows))

    def at(self, moments: Array, clock: Clock) -> tuple[Array, Array]:
        """(M, T, P, 2) points and their (M, T, P) weights, between the frames around each moment.

        Where only the nearer of those frames has a point, it serves with less weight.
        """
        rows = self.rows(moments, clock)
        near = np.rint(np.nan_to_num(rows)).astype(int)
        share = np.nan_to_num(rows - near)
        xy, weights = self.xy[near], self.weights[near] * np.isfinite(rows)[:, None, None]
        if not (np.abs(share) > 1e-6).any():
            return xy, weights
        far, share = near + np.sign(share).astype(int), np.abs(share)[:, None, None]
        both = np.minimum(self.weights[far], weights) >= np.minimum(CONFIDENT, weights)
        xy = xy + (share * both)[..., None] * (self.xy[far] - xy)
        return xy, weights * np.where(both, 1.0, 1 - share)

    def around(self, moments: Array, clock: Clock) -> tuple[Array, Array, Array]:
        """The same from the nearest frame and the points' speeds, which are returned too.

        The speeds leave that frame out, so its noise cannot draw a clock towards or away from it.
        """
        rows = self.rows(moments, clock)
        near = np.rint(np.nan_to_num(rows)).astype(int)
        moves, spans = np.zeros(self.xy[near].shape), np.zeros(self.weights[near].shape)
        for lag in (1, 2):
            after, before = np.minimum(near + lag, len(self.xy) - 1), np.maximum(near - lag, 0)
            usable = np.minimum(self.weights[after], self.weights[before]) >= CONFIDENT
            unbroken = self.numbers[after] - self.numbers[before] == 2 * lag * self.stride
            usable &= unbroken[:, None, None]
            moves += usable[..., None] * (self.xy[after] - self.xy[before])
            spans += usable * 2 * lag
        speeds = moves / np.maximum(spans, 1)[..., None]
        xy = self.xy[near] + np.nan_to_num(rows - near)[:, None, None, None] * speeds
        weights = self.weights[near] * np.isfinite(rows)[:, None, None]
        return xy, weights, speeds / (clock.rate * self.stride)

    def shows(self, tracks: Array) -> bool:
        """Whether its individuals are already the subjects of `following`, in every frame."""
        own = np.arange(self.xy.shape[1])
        return tracks.shape[1] == len(own) and bool((tracks == own).all())

    def following(self, tracks: Array) -> "Recording":
        """With S subjects for its individuals: (F, S) which one shows each subject, or −1."""
        if self.shows(tracks):
            return self
        frames = np.arange(len(self.xy))[:, None]
        weights = self.weights[frames, tracks] * (tracks >= 0)[..., None]
        return replace(self, xy=self.xy[frames, tracks], weights=weights)


def by_detections(recordings: Sequence[Recording]) -> list[int]:
    """The cameras, from the one with the most confident detections."""
    counts = [np.count_nonzero(recording.weights >= CONFIDENT) for recording in recordings]
    return np.argsort(np.negative(counts), kind="stable").tolist()


def matched_points(views: Sequence[Tracks], monitor: Monitor) -> tuple[Tracks, list[Recording]]:
    """One subject's points with their skeleton, and each camera's recording of those.

    Points are matched by name if every camera names them, and else by their order.
    """
    by_name = all(view.point_names for view in views)
    if not by_name and any(view.point_names for view in views):
        monitor.note("not every camera names its points, so they were matched by their order")
    places = [_places(view, by_name) for view in views]
    keys = [list(dict.fromkeys(key for own in place.values() for key in own)) for place in places]
    counts = Counter(key for own in keys for key in own)
    shared = [key for key in counts if counts[key] > 1]
    for view, own in zip(views, keys, strict=True):
        _check_match(
            view, own, views[0] if view is not views[0] else views[1], keys, by_name, shared
        )
        if alone := [key[0] for key in own if counts[key] == 1]:
            monitor.note(f"left out what only {view.camera_name} tracks: {listed(alone, 4)}")
    recordings = [
        Recording.of(
            view,
            np.array([[own.get(key, -1) for key in shared] for own in place.values()]),
            tuple(place),
        )
        for view, place in zip(views, places, strict=True)
    ]
    return _body(views, recordings), recordings


def _places(view: Tracks, by_name: bool) -> dict[str, dict[tuple[str, int], int]]:
    """For each individual, the column of each of its points, by its name and repeat."""
    names = view.point_names if by_name and view.point_names else ("",) * view.points
    places: dict[str, dict[tuple[str, int], int]] = {}
    repeats = Counter[tuple[str, str]]()
    for column, (owner, name) in enumerate(
        zip(view.individuals or ("",) * view.points, names, strict=True)
    ):
        key = name.strip().casefold()
        places.setdefault(owner, {})[key, repeats[owner, key]] = column
        repeats[owner, key] += 1
    return places


def _check_match(
    view: Tracks,
    own: list[tuple[str, int]],
    other: Tracks,
    keys: list[list[tuple[str, int]]],
    by_name: bool,
    shared: list[tuple[str, int]],
) -> None:
    if not by_name and len(own) != len(keys[0]):
        raise InputError(
            f"{view.camera_name} has {len(own)} points and {other.camera_name} has {len(keys[0])}, "
            "with no names to match them by; track the same points in every camera"
        )
    if len(set(own) & set(shared)) < min(LEAST_POINTS, len(own)):
        raise InputError(
            f"the points of {view.camera_name} ({listed(view.point_names or (), 4)}) do not match "
            f"those of {other.camera_name} ({listed(other.point_names or (), 4)}); "
            "give the same points the same names in every camera"
        )


def _body(views: Sequence[Tracks], recordings: Sequence[Recording]) -> Tracks:
    """Tracks of no frames, with the names and the skeleton that any of the cameras gives."""
    count = recordings[0].columns.shape[1]
    body, names = Tracks(np.zeros((0, count, 2))), np.full(count, "", object)
    for view, recording in zip(views, recordings, strict=True):
        columns = recording.columns[(recording.columns >= 0).sum(axis=1).argmax()]
        held = np.flatnonzero(columns >= 0)
        own = select_points(view.select_frames(slice(0)), columns[held])
        if own.point_names:
            names[held] = [
                name or new for name, new in zip(names[held], own.point_names, strict=True)
            ]
        if body.edges is None and own.edges is not None:
            body.edges, body.edge_lengths = held[own.edges], own.edge_lengths
        if body.symmetry is None and own.symmetry is not None:
            body.symmetry = held[own.symmetry]
    return replace(body, point_names=tuple(names) if all(names) else None)
