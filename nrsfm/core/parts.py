"""The parts that a stage is made of: a problem, a regularizer and a solver.

A part is a frozen dataclass whose fields are its config keys. Problems and regularizers say what
they offer and solvers what they need, so that each is written once.
"""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Literal

from nrsfm.core.estimate import Estimate
from nrsfm.core.registry import Kind
from nrsfm.core.summary import Monitor, Summary


class Offer(StrEnum):
    """What a problem or a regularizer can do for a solver. The values read well after "needs"."""

    VALUE = "a value"
    GRADIENT = "a gradient"
    PROX = "a proximal step"
    OPERATOR = "a linear operator"
    BLOCKS = "normal blocks"
    ENTRIES = "observed entries"
    BILINEAR = "bilinear weights"
    VARIABLES = "a change of variables"
    KERNEL = "a kernel matrix"
    VIEWS = "views of points"
    MOMENTS = "an update from posterior moments"
    EDGES = "edges of constant length"
    REPROJECTIONS = "reprojection errors of a rigid scene"
    FIXED_VIEWS = "views from fixed cameras"
    RAYS = "one camera's rays"
    DEPTHS = "a Gaussian on each frame's depths"


def setting(default: Any = MISSING, description: str = "", **bounds: float) -> Any:
    """A config key. `bounds` are any of gt, ge, lt and le; the description goes into the docs."""
    return field(default=default, metadata={"description": description, **bounds})


def factors_setting(description: str) -> Any:
    """A config key that lists factors by their sections. Its type is `tuple[Any, ...]`."""
    return field(default=(), metadata={"description": description, "factors": True})


@dataclass(frozen=True, kw_only=True)
class Component:
    """Checks across several settings go into `__post_init__`, and raise InputError."""

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        # A user's subclass of a part must not pass for that part.
        cls.name = vars(cls).get("name", cls.__name__)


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
    def offers(self) -> frozenset[Offer]:
        """What its data term can do."""

    def solved_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the data that a solver meets, if the problem first makes it smaller."""
        return shape

    @abstractmethod
    def build(self, data: Any, estimate: Estimate, monitor: Monitor) -> DataTerm:
        """Normalize the data, and take from `estimate` what earlier stages have found.

        Tracks arrive without truth, and with `rotations` only if the cameras are known.
        """


@dataclass(frozen=True, kw_only=True)
class Regularizer(Component):
    """What is believed of the unknown beside the data. It implements what `offers` names."""

    offers: ClassVar[frozenset[Offer]] = frozenset()


@dataclass(frozen=True, kw_only=True)
class Solver(Component, ABC):
    """An algorithm, written against what problems and regularizers offer.

    Attributes:
        problem_needs: what the problem must offer.
        regularizer_needs: what the regularizer must offer; None if it takes no regularizer.
    """

    problem_needs: ClassVar[frozenset[Offer]]
    regularizer_needs: ClassVar[frozenset[Offer] | None]

    def objection(self, problem: Problem, regularizer: Regularizer | None) -> str | None:
        """Why it cannot solve this pair, as words that follow its name; None if it can."""
        if lacking := self.problem_needs - problem.offers:
            return f"needs {_listed(lacking)}, which problem '{problem.name}' does not offer"
        if self.regularizer_needs is None:
            return None if regularizer is None else "takes no regularizer"
        if regularizer is None:
            return "needs a regularizer"
        if lacking := self.regularizer_needs - regularizer.offers:
            return (
                f"needs {_listed(lacking)}, which regularizer '{regularizer.name}' does not offer"
            )
        return None

    def memory(self, shape: tuple[int, ...]) -> float:
        """Peak bytes, roughly, on data of this shape: (F, P, 2) tracks or an (m, n) matrix."""
        return 20 * 8.0 * shape[0] * shape[1] * (3 if len(shape) == 3 else 1)

    def seconds(self, shape: tuple[int, ...], regularizer: Any) -> float:
        """A rough forecast for one core of 20 GFLOPS. Only what can take hours needs one."""
        return 0.0

    @abstractmethod
    def solve(self, term: Any, regularizer: Any, monitor: Monitor) -> tuple[Estimate, Summary]:
        """Minimize term + regularizer, with one `monitor.record` for each iteration."""


@dataclass(frozen=True, kw_only=True)
class Factor(Component, ABC):
    """A term that a config adds to the objective of a scene, as `scene.model.Factor` describes."""

    @abstractmethod
    def cost(self, scene: Any) -> float:
        """Twice its negative log-probability, up to a constant."""

    @abstractmethod
    def linearize(self, scene: Any, system: Any) -> None:
        """Add its share to the normal equations."""


@dataclass(frozen=True, kw_only=True)
class Method(Solver, ABC):
    """A whole method, which needs no problem: its term is the tracks themselves."""

    problem_needs = frozenset()
    regularizer_needs = None


@dataclass(frozen=True, kw_only=True)
class Unchanged(Problem):
    """What stands in a whole method's stage for a problem."""

    command = "reconstruct"

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset()

    def build(self, data: Any, estimate: Estimate, monitor: Monitor) -> Any:
        return data


@dataclass(frozen=True)
class Stage:
    """One solver's run on a problem, usually with a regularizer."""

    problem: Problem
    regularizer: Regularizer | None
    solver: Solver

    @property
    def name(self) -> str:
        if isinstance(self.solver, Method):
            return self.solver.name
        return f"{(self.regularizer or self.problem).name} by {self.solver.name}"


KINDS: dict[Kind, type[Component]] = {
    "problem": Problem,
    "regularizer": Regularizer,
    "method": Method,
    "solver": Solver,
    "factor": Factor,
}


def _listed(offers: frozenset[Offer]) -> str:
    return " and ".join(sorted(offers))
