"""Progress on standard error: a bar on a terminal, and else a line a minute, for logs."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from nrsfm.cli.console import say, tell

if TYPE_CHECKING:
    from nrsfm.core.summary import Progress

LINE_SECONDS = 60


class Bars:
    """One bar at a time, for work that takes more than half a second."""

    def __init__(self) -> None:
        self.name = ""
        self.bar: Any = None

    def __call__(self, name: str, done: int, limit: int | None) -> None:
        if self.bar is None or name != self.name or done < self.bar.n:
            from tqdm import tqdm

            self.close()
            self.name = name
            self.bar = tqdm(desc=name, initial=done, total=limit, delay=0.5, leave=False)
        self.bar.update(done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


class Lines:
    """The time left is an upper bound, since a solver may converge before its limit."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock, self.printed = clock, clock()
        self.name, self.first, self.done, self.started = "", 0, 0, 0.0

    def __call__(self, name: str, done: int, limit: int | None) -> None:
        now = self.clock()
        if name != self.name or done < self.done:
            self.name, self.first, self.started = name, done, now
        self.done = done
        if done == self.first or now - self.printed < LINE_SECONDS:
            return
        self.printed = now
        if limit is None or done > limit:
            say(f"Progress: {name}, {done} done")
        else:
            from nrsfm.core.summary import duration

            left = (limit - done) * (now - self.started) / (done - self.first)
            say(f"Progress: {name}, {done} of {limit}, up to {duration(left)} left")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(notes=[record.getMessage()])


@contextmanager
def showing_progress() -> Iterator["Progress"]:
    """A run's progress callback. What the run logs meanwhile is shown at once."""
    logger, notes, bars = logging.getLogger("nrsfm"), _Notes(), Bars()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    try:
        yield bars if sys.stderr.isatty() else Lines()
    finally:
        bars.close()
        logger.removeHandler(notes)
        logger.setLevel(level)
