"""The damped descent that all the solvers on factors run."""

import numpy as np

from nrsfm.core.summary import Stop
from nrsfm.lowrank.solvers.factored.objective import Fit, Objective
from nrsfm.lowrank.solvers.factored.steps import JointSteps, ProjectionSteps
from nrsfm.optim.damping import Damping
from nrsfm.optim.levenberg import LevenbergMarquardt, Step

# Progress is slow when a step lowers the objective by less than this share,
SLOW_SHARE = 0.1
# and yet more than this share of what the step before it did.
SLOW_RATE = 0.1
REPEATS = 4
ROUNDING = 1e-5


class Descent(LevenbergMarquardt[Fit]):
    """Levenberg-Marquardt on an objective, with each accepted step taken further where it pays.

    Large residuals and curved valleys slow Gauss-Newton to a crawl. Steps are then extended along
    the line through the point before last, as in the method of parallel tangents.

    Args:
        tolerance: it has converged once a step lowers the objective by less than this share.
        joint: whether to step in both factors, and not by variable projection.
    """

    def __init__(
        self, objective: Objective, fit: Fit, tolerance: float, joint: bool = False
    ) -> None:
        super().__init__(self.linearize, fit, fit.value, tolerance, objective.resolution)
        # Holding its own bound method would keep it, and all its arrays, alive in a cycle.
        del self.linearize
        self.objective, self.joint = objective, joint
        self._earlier: Fit | None = None
        self._refused = np.inf

    def move_to(self, fit: Fit) -> None:
        """Go on from a point that did not come from a step."""
        self.state, self.cost, self._earlier = fit, fit.value, None

    def advance(self) -> Stop | None:
        stop = super().advance()
        if stop is not Stop.STALLED:
            return stop
        self.damping = Damping()
        # The shortest step only solves for the inner unknowns again, which is not exact.
        return Stop.CONVERGED if self._refused - self.cost <= ROUNDING * self.cost else stop

    def linearize(self, start: Fit) -> Step[Fit]:
        steps = (JointSteps if self.joint else ProjectionSteps)(self.objective, start)

        def step(damping: float) -> tuple[Fit, float]:
            trial = steps.take(damping)
            self._refused = np.inf if trial is None else trial.value
            if trial is None:
                raise np.linalg.LinAlgError
            if trial.value < start.value:
                trial = self._repeated(steps, start, self._extended(start, trial))
            return trial, trial.value

        return step

    def _extended(self, fit: Fit, trial: Fit) -> Fit:
        """`trial`, which a step from `fit` has reached, or a better point beyond it."""
        earlier, self._earlier = self._earlier, fit
        if earlier is None:
            return trial
        fall, last_fall = fit.value - trial.value, earlier.value - fit.value
        slow = SLOW_RATE * last_fall < fall < SLOW_SHARE * trial.value
        return self.objective.extrapolated(earlier, trial) if slow else trial

    def _repeated(self, steps: JointSteps | ProjectionSteps, start: Fit, fit: Fit) -> Fit:
        """While progress is slow the equations change little, so their factorization is reused."""
        if start.value - fit.value > SLOW_SHARE * fit.value:
            return fit
        negligible = self.tolerance * abs(start.value) + self.resolution
        for _ in range(REPEATS):
            trial = steps.repeat(fit)
            if trial is None or trial.value >= fit.value - negligible:
                break
            fit = self._extended(fit, trial)
        return fit
