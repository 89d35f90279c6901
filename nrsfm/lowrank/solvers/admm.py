"""The alternating direction method of multipliers (Boyd et al. 2011).

It runs in its Douglas-Rachford form, on the one variable V = Z + step · U:

    Z = prox of the regularizer at V,    X = prox of the data term at 2Z − V,    V ← V + X − Z.

The step is one over the usual penalty ρ. X − Z is then the primal residual and, over the step, the
dual one too, and the iteration is a fixed-point map that Anderson's method can accelerate.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Offer, Solver, setting
from nrsfm.core.summary import Monitor, Stop, Summary
from nrsfm.lowrank.problems.linear import LinearTerm
from nrsfm.lowrank.regularizers.base import MatrixRegularizer
from nrsfm.lowrank.solvers.anderson import Anderson
from nrsfm.lowrank.solvers.certificates import certified
from nrsfm.lowrank.solvers.splitting import (
    Steps,
    dense_memory,
    first_step,
    largest_step,
    length,
    prepared,
    relative,
)


@dataclass(frozen=True, kw_only=True)
class Admm(Solver):
    """Accelerated ADMM with an adaptive penalty."""

    name = "admm"
    problem_needs = frozenset({Offer.PROX})
    regularizer_needs = frozenset({Offer.VALUE, Offer.PROX})

    iterations: int = setting(3000, "The most iterations.", ge=1)
    tolerance: float = setting(
        1e-4, "Stop when the relative primal and dual residuals are below this.", ge=0
    )
    penalty: float | None = setting(None, "A fixed penalty ρ; by default it adapts.", gt=0)
    acceleration: int = setting(
        8, "How many past steps Anderson acceleration mixes; 0 turns it off.", ge=0, le=100
    )

    def memory(self, shape: tuple[int, ...]) -> float:
        return dense_memory(shape, 12 + 2 * self.acceleration)

    def solve(
        self, term: LinearTerm, regularizer: MatrixRegularizer, monitor: Monitor
    ) -> tuple[Estimate, Summary]:
        point = term.start()
        regularizer = prepared(regularizer, term, point)
        steps = Steps(term, regularizer, interval=10)
        if self.penalty is None:
            step = first_step(term, regularizer, point, 0.2 if steps.convex else 0.03)
        else:
            step = min(1 / self.penalty, largest_step(regularizer))
        anderson, stop = Anderson(self.acceleration, point.size), Stop.ITERATION_LIMIT
        for _ in range(self.iterations):
            low_rank, penalty = regularizer.prox_and_value(point, step)
            removed = point - low_rank
            reflected = low_rank - removed
            slopes = term.prox_slopes(reflected, step)
            fitting = reflected - step * term.adjoint(slopes)
            mismatch = fitting - low_rank

            size = length(point)
            residual = relative(length(mismatch), min(size, length(removed) + 1e-5 * size))
            monitor.record(term.value(low_rank) + penalty, residual=residual, penalty=1 / step)
            if residual <= self.tolerance:
                stop = Stop.CONVERGED
                break

            adapted = step if self.penalty else steps.next(step, low_rank, removed, monitor.history)
            if adapted != step:
                point, step = fitting + removed * (adapted / step), adapted
                anderson.reset()
            elif steps.convex:
                point = anderson.next(point + mismatch, mismatch)
            else:
                coupling = float(np.vdot(removed + mismatch / 2, mismatch)) / step
                lagrangian = term.value(fitting) + penalty + coupling
                point = anderson.next(point + mismatch, mismatch, lagrangian)
        return term.estimate(low_rank), certified(
            term, regularizer, low_rank, monitor, stop, slopes
        )
