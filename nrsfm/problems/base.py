"""A problem as the config names it, and the data term that it builds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from nrsfm.component import Component
from nrsfm.estimate import Estimate
from nrsfm.summary import Monitor


class DataTerm:
    """A problem bound to its data, in normalized units. Subclasses hold what it offers."""


@dataclass(frozen=True, kw_only=True)
class Problem(Component, ABC):
    """The settings of a data term.

    Attributes:
        command: what it serves, which fixes the type of its data: Tracks for "reconstruct",
            Matrix for "complete", a user's operator for "recover".
    """

    command: ClassVar[Literal["reconstruct", "complete", "recover"]]

    @property
    @abstractmethod
    def offers(self) -> frozenset[str]:
        """What its data term can do, as phrases that read well after "needs"."""

    def solved_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the data that a solver meets, if the problem first makes it smaller."""
        return shape

    @abstractmethod
    def build(self, data: Any, estimate: Estimate, monitor: Monitor) -> DataTerm:
        """Normalize the data, and take from `estimate` what earlier stages have found.

        Tracks arrive without truth, and with `rotations` only if the cameras are known.
        """
