"""The damped descent that all the solvers on factors run."""

from collections.abc import Iterator

from nrsfm.core.summary import Stop
from nrsfm.lowrank.solvers.factored.objective import Fit, Objective
from nrsfm.lowrank.solvers.factored.steps import JointSteps, ProjectionSteps
from nrsfm.optim.damping import Damping

# Progress is slow when a step gains less than this share of the objective,
SLOW_SHARE = 0.1
# and yet more than this share of what the step before it gained.
SLOW_RATE = 0.1
REPEATS = 4
ROUNDING = 1e-5


class Descent:
    """Iterating over it yields each accepted point; `fit` and `stop` then say how it ended.

    Large residuals and curved valleys slow Gauss-Newton to a crawl. Steps are then extended along
    the line through the point before last, as in the method of parallel tangents.

    Args:
        tolerance: it has converged once a step gains less than this share of the objective.
        joint: whether to step in both factors, and not by variable projection.
    """

    def __init__(
        self, objective: Objective, fit: Fit, iterations: int, tolerance: float, joint: bool = False
    ) -> None:
        self.objective, self.fit, self.joint = objective, fit, joint
        self.iterations, self.tolerance = iterations, tolerance
        self.damping = Damping()
        self.stop = Stop.ITERATION_LIMIT
        self._earlier: Fit | None = None

    def __iter__(self) -> Iterator[Fit]:
        for _ in range(self.iterations):
            ended = self.advance()
            yield self.fit
            if ended:
                self.stop = ended
                return

    def move_to(self, fit: Fit) -> None:
        """Go on from a point that did not come from a step."""
        self.fit, self._earlier = fit, None

    def advance(self) -> Stop | None:
        """Take one step, and say why to stop, if it is time to."""
        objective, start = self.objective, self.fit
        negligible = self.tolerance * abs(start.value) + objective.resolution
        steps = JointSteps(objective, start) if self.joint else ProjectionSteps(objective, start)
        trial = None
        for damping in self.damping.trials():
            trial = steps.take(damping)
            if trial is None:
                continue
            if trial.value < start.value:
                self._accept(trial)
                self.damping.relax()
                self._repeat(steps, start, negligible)
                return Stop.CONVERGED if start.value - self.fit.value <= negligible else None
            if trial.value - start.value <= negligible:
                return Stop.CONVERGED
        self.damping = Damping()
        # The shortest step only solves for the inner unknowns again, which is not exact.
        rounding = trial is not None and trial.value - start.value <= ROUNDING * start.value
        return Stop.CONVERGED if rounding else Stop.STALLED

    def _accept(self, trial: Fit) -> None:
        gain = self.fit.value - trial.value
        if self._earlier is not None:
            last_gain = self._earlier.value - self.fit.value
            if SLOW_RATE * last_gain < gain < SLOW_SHARE * trial.value:
                trial = self.objective.extrapolated(self._earlier, trial)
        self._earlier, self.fit = self.fit, trial

    def _repeat(self, steps: JointSteps | ProjectionSteps, start: Fit, negligible: float) -> None:
        """While progress is slow the equations change little, so their factorization is reused."""
        if start.value - self.fit.value > SLOW_SHARE * self.fit.value:
            return
        for _ in range(REPEATS):
            trial = steps.repeat(self.fit)
            if trial is None or trial.value >= self.fit.value - negligible:
                return
            self._accept(trial)
