"""What the commands print: results on standard output, all else on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from nrsfm.core.errors import printable


def say(line: str) -> None:
    click.echo(printable(line), err=True)


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for line in notes:
        say(f"Note: {line}")
    for line in warnings:
        say(f"Warning: {line}")


def show(summary: Mapping[str, Any], as_json: bool) -> None:
    """Print a summary as one JSON object, or as aligned lines."""
    if as_json:
        click.echo(json.dumps(_finite(summary), allow_nan=False))
        return
    width = max(map(len, summary), default=0)
    for key, value in summary.items():
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        click.echo(printable(f"{key:<{width}}  {text}"))


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int | None], None] | None]:
    """A solver's progress callback that draws a bar for each long stage, on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    bars: dict[str, Any] = {}

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    def advance(name: str, done: int, limit: int | None) -> None:
        if name not in bars or done < bars[name].n:
            close()
            bars[name] = tqdm(desc=name, total=limit, delay=0.5, leave=False)
        bars[name].update(done - bars[name].n)

    try:
        yield advance
    finally:
        close()


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
