"""The flags that `reconstruct` and `complete` share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nrsfm.api.common import ConfigSource


@dataclass(frozen=True, kw_only=True)
class SharedOptions:
    config: ConfigSource = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    var: str | None = None
    layout: str | None = None
    individual: str | None = None
    min_confidence: float | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """Those that say how to read a file, as keywords of `io.load`."""
        return {
            key: getattr(self, key) for key in ("var", "layout", "individual", "min_confidence")
        }
