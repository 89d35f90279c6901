"""The penalty method of Garg, Eriksson and Reid (Algorithms 1 and 2) for the kernel regularizer.

It minimizes f(X) + ρ/2 ‖K(X) − CᵀC‖² + τ ‖C‖_* for a rising ρ. The step in C is robust kernel PCA,
in closed form. The step in X is a pre-image by Levenberg-Marquardt, whose normal equations are
solved by conjugate gradients so that no Jacobian is ever stored.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import conjugate_gradients
from nrsfm.core.parts import Offer, Solver, setting
from nrsfm.core.summary import Monitor, Stop, Summary
from nrsfm.lowrank.problems.linear import LinearTerm
from nrsfm.lowrank.regularizers.kernel import Kernel
from nrsfm.lowrank.regularizers.kernels import KernelFunction, robust_components
from nrsfm.lowrank.solvers.lbfgs import levelled_off
from nrsfm.lowrank.solvers.splitting import dense_memory, length, relative


@dataclass(frozen=True, kw_only=True)
class Penalty(Solver):
    """Garg's alternation of robust kernel PCA and pre-images, under a rising penalty."""

    name = "penalty"
    problem_needs = frozenset({Offer.GRADIENT})
    regularizer_needs = frozenset({Offer.KERNEL})

    iterations: int = setting(5000, "The most alternations, over all penalties.", ge=1)
    tolerance: float = setting(
        1e-6,
        "Raise the penalty when the objective falls by less than this share an iteration.",
        ge=0,
    )
    first_penalty: float = setting(100.0, "The first ρ, over the regularizer's weight.", gt=0)
    last_penalty: float = setting(1e4, "The largest ρ, over the regularizer's weight.", gt=0)
    growth: float = setting(10.0, "What multiplies ρ each time.", gt=1)
    inner_iterations: int = setting(20, "The most conjugate gradient steps for one move.", ge=1)

    def __post_init__(self) -> None:
        if self.last_penalty < self.first_penalty:
            raise InputError("last_penalty is below first_penalty; raise it")

    def memory(self, shape: tuple[int, ...]) -> float:
        return dense_memory(shape, 12) + 10 * 8.0 * shape[0] ** 2

    def seconds(self, shape: tuple[int, ...], regularizer: Kernel) -> float:
        rows, columns = shape[0], shape[1] * (3 if len(shape) == 3 else 1)
        each = rows**2 * (10 * rows + self.inner_iterations * (4 * columns + 200))
        return min(self.iterations, 300) * each / 2e10

    def solve(
        self, term: LinearTerm, regularizer: Kernel, monitor: Monitor
    ) -> tuple[Estimate, Summary]:
        matrix = earlier = term.start()
        regularizer = regularizer.prepared(matrix)
        weight, function = regularizer.weight, regularizer.function
        pre_image = _PreImage(term, function, self.inner_iterations)
        level, objective, streak = self.first_penalty, np.inf, 0
        raised, stop = 0, Stop.ITERATION_LIMIT
        for _ in range(self.iterations):
            # Alternation crawls under a large ρ, so look ahead for as long as that pays.
            ahead = matrix + streak / (streak + 3) * (matrix - earlier)
            values, vectors = robust_components(function.gram(ahead, ahead), 1 / level)
            found, value = pre_image.step(ahead, (vectors * values**2) @ vectors.T, weight * level)
            value += weight * float(values.sum())
            streak = streak + 1 if value <= objective else 0
            if streak:
                earlier, matrix, objective = matrix, found, value
            monitor.record(objective, penalty=weight * level, rank=len(values))
            if levelled_off(monitor.history[raised:], self.tolerance):
                if level >= self.last_penalty:
                    stop = Stop.CONVERGED
                    break
                level, objective, streak = min(level * self.growth, self.last_penalty), np.inf, 0
                raised = len(monitor.history)
        monitor.report["kernel_rank"] = len(values)
        return term.estimate(matrix), monitor.summary(stop)


class _PreImage:
    """Levenberg-Marquardt steps on f(X) + ρ/2 ‖K(X) − target‖², which keep their damping."""

    def __init__(self, term: LinearTerm, function: KernelFunction, iterations: int) -> None:
        self.iterations = iterations
        self.term, self.function, self.damping = term, function, 1e-3

    def step(self, matrix: Array, target: Array, penalty: float) -> tuple[Array, float]:
        """One step that lowers the cost, if there is one, and the cost after it."""
        term, function = self.term, self.function
        gram = function.gram(matrix, matrix)
        misfit, gradient = term.value_and_gradient(matrix)
        cost = misfit + penalty / 2 * length(gram - target) ** 2

        def pulled(change: Array) -> Array:
            return 2 * penalty * function.pullback(matrix, matrix, gram, change)

        gradient = gradient + pulled(gram - target)
        probe = pulled(function.pushforward(matrix, gram, matrix))
        stiffness = relative(length(probe), length(matrix)) or 1.0
        for _ in range(8):
            move = conjugate_gradients(
                lambda x: (
                    term.curvature(x)
                    + pulled(function.pushforward(matrix, gram, x))
                    + self.damping * stiffness * x
                ),
                -gradient,
                lambda x: term.precondition(x, 1 / ((0.1 + self.damping) * stiffness)),
                tolerance=0.03,
                iterations=self.iterations,
            )
            trial = matrix + move
            misfit = length(function.gram(trial, trial) - target) ** 2
            if (trial_cost := term.value(trial) + penalty / 2 * misfit) <= cost:
                self.damping = max(self.damping / 3, 1e-6)
                return trial, trial_cost
            self.damping = min(10 * self.damping, 1e6)
        return matrix, cost
