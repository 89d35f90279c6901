"""Making an input harder on purpose."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Matrix, Tracks
from nrsfm.core.parts import setting
from nrsfm.simulate import degrade


@dataclass(frozen=True)
class Degradation:
    """One entry of a suite's `degradations`. Its steps apply in the order of the fields."""

    name: str = ""
    every: int = setting(1, "Keep every nth frame, or row.", ge=1)
    noise: float = setting(0.0, "Gaussian noise, as a share of the data's spread.", ge=0)
    outliers: float = setting(0.0, "The share of points moved by half a radius.", ge=0, lt=1)
    occlude: float = setting(0.0, "The share of points hidden in runs of frames.", ge=0, lt=1)
    hide: float = setting(0.0, "The share of points or entries hidden at random.", ge=0, lt=1)

    @property
    def label(self) -> str:
        steps = ((field, getattr(self, field.name)) for field in fields(self))
        spelled = (f"{field.name}={value}" for field, value in steps if value != field.default)
        return self.name or " ".join(spelled)

    @property
    def needs_tracks(self) -> bool:
        return bool(self.outliers or self.occlude)

    def frames(self, chosen: str | None) -> str | None:
        """The `--frames` that takes every nth of the chosen frames.

        Thinning tracks as they are read keeps them in step with a separate file of truth.
        """
        start, stop, step, *_ = [*(chosen or ":").split(":"), "", ""]
        if self.every == 1 or not (step.strip() or "1").removeprefix("-").isdecimal():
            return chosen
        return f"{start}:{stop}:{int(step.strip() or 1) * self.every}"

    def of_tracks(self, data: Tracks, seed: int) -> Tracks:
        steps: tuple[tuple[Callable[..., Tracks], float], ...] = (
            (degrade.add_noise, self.noise),
            (degrade.add_outliers, self.outliers),
            (degrade.occlude, self.occlude),
            (degrade.hide, self.hide),
        )
        for (step, amount), rng in zip(steps, _streams(seed, len(steps)), strict=True):
            if amount:
                data = step(data, amount, rng)
        return data

    def rows(self, data: Matrix) -> Matrix:
        """Every nth row."""
        kept = slice(None, None, self.every)
        return replace(
            data,
            values=data.values[kept],
            weights=None if data.weights is None else data.weights[kept],
            row_names=data.row_names and data.row_names[kept],
        )

    def of_matrix(self, data: Matrix, seed: int) -> Matrix:
        """The spread of a matrix is the rms distance of its entries from their column's mean."""
        values, observed = data.values, data.observed
        noise_rng, hiding_rng = _streams(seed, 2)
        if self.noise and observed.any():
            entries = np.ma.array(values, mask=~observed)
            spread = (entries - entries.mean(axis=0)).std()
            values = values + noise_rng.normal(0, self.noise * spread, values.shape)
        if self.hide:
            values = np.where(self._hidden(data, hiding_rng), np.nan, values)
        return replace(data, values=values)

    def _hidden(self, data: Matrix, rng: np.random.Generator) -> Array:
        """(m, n) booleans. The coordinates of a tracked point are hidden together."""
        rows, columns = data.values.shape
        size = data.point_size or 1
        return np.repeat(rng.random((rows, columns // size)) < self.hide, size, axis=1)


def _streams(seed: int, count: int) -> list[np.random.Generator]:
    """A generator for each step, so that adding noise does not change what is hidden."""
    return np.random.default_rng(seed).spawn(count)
