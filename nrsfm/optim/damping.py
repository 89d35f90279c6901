"""The damping of Levenberg-Marquardt steps."""

from collections.abc import Iterator

LEAST = 1e-14
MOST = 1e6


class Damping:
    """A multiple of the normal matrix's typical diagonal entry, kept from step to step."""

    def __init__(self, start: float = 1e-4) -> None:
        self.value = start

    def trials(self) -> Iterator[float]:
        """Ever larger values, until the caller has found a step that it accepts."""
        while self.value <= MOST:
            yield self.value
            self.value *= 10

    def relax(self) -> None:
        """Trust the model more, after an accepted step."""
        self.value = max(self.value / 10, LEAST)
