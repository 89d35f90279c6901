"""`complete` from files and flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nrsfm import io
from nrsfm.api.common import ConfigSource
from nrsfm.api.completion import complete
from nrsfm.core.data import Matrix
from nrsfm.core.results import Completion
from nrsfm.core.summary import Progress


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `nrsfm complete`."""

    config: ConfigSource = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    rank: int | None = None
    keep_observed: bool = False
    var: str | None = None
    layout: str | None = None
    individual: str | None = None
    min_confidence: float | None = None


def read(path: Path, options: Options) -> Matrix:
    return io.load_matrix(
        path,
        var=options.var,
        layout=options.layout,
        individual=options.individual,
        min_confidence=options.min_confidence,
    )


def solve(data: Matrix, options: Options, progress: Progress | None = None) -> Completion:
    return complete(
        data,
        options.config,
        rank=options.rank,
        keep_observed=options.keep_observed,
        settings=options.settings,
        seed=options.seed,
        progress=progress,
    )


def score(result: Completion, data: Matrix, options: Options) -> dict[str, float]:
    """The rank, and the errors on observed and on held-out entries, as far as there are any."""
    names = ("rank", "rms", "residual_norm", "expected_rms")
    return {name: result.report[name] for name in names if name in result.report}
