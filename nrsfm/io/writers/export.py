"""What the user tells a writer, and what the writer tells back."""

import math
from dataclasses import dataclass, field
from typing import Any

from nrsfm.core.errors import InputError, suggestion
from nrsfm.io.vertical import AXES

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


@dataclass(kw_only=True)
class Export:
    """The keywords of `save`, and `notes` on what a writer assumed, changed or left out."""

    fps: float | None = None
    unit: str | None = None
    up: str | None = None
    individual: str | None = None
    angles: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.fps is not None and not (math.isfinite(self.fps) and 1e-3 <= self.fps <= 1e6):
            raise InputError(f"--fps is {self.fps:g}; give the video's frames a second")
        for name, value, known in (("unit", self.unit, METRES), ("up", self.up, AXES)):
            if value is not None and value not in known:
                raise InputError(f"--{name} is '{value}'; {suggestion(value, known)}")

    @property
    def given(self) -> dict[str, Any]:
        """The keywords that have a value."""
        return {k: value for k, value in vars(self).items() if value is not None and k != "notes"}
