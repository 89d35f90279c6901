"""A plug-in with one part of each kind, to copy from. Load it with `--plugin parts.py`."""

import numpy as np

import nrsfm
from nrsfm.plugins import Estimate, Factor, Offer, Problem, Solver, Spectral, Stop, Term, setting


@nrsfm.register("capped")
class Capped(Spectral):
    """The sum of the singular values, each counted up to a cap."""

    weight: float = setting(1.0, "Multiplies the sum.", gt=0)
    cap: float = setting(1.0, "Larger singular values cost no more than this.", gt=0)

    def spectral_value(self, values):
        return self.weight * np.minimum(values, self.cap).sum()

    def shrink(self, values, step):
        pull = step * self.weight
        shrunk = np.clip(values - pull, 0, self.cap)
        keep = pull * self.cap < pull * shrunk + (values - shrunk) ** 2 / 2
        return np.where(keep, values, shrunk)

    def bilinear_weights(self, values):
        return np.where(values < self.cap, self.weight, 0.0)


@nrsfm.register("proximal-gradient")
class ProximalGradient(Solver):
    """Gradient steps on the data term, each followed by the regularizer's proximal step."""

    problem_needs = frozenset({Offer.GRADIENT})
    regularizer_needs = frozenset({Offer.VALUE, Offer.PROX})

    iterations: int = 5000
    tolerance: float = 1e-7

    def solve(self, term, regularizer, monitor):
        x = term.start()
        regularizer = regularizer.prepared(x)
        step = min(1 / term.smoothness_of_squares, 0.99 * regularizer.max_step)
        for _ in range(self.iterations):
            last, x = x, regularizer.prox(x - step * term.gradient(x), step)
            monitor.record(term.value(x) + regularizer.value(x))
            if np.linalg.norm(x - last) <= self.tolerance * np.linalg.norm(last):
                return term.estimate(x), monitor.summary(Stop.CONVERGED)
        return term.estimate(x), monitor.summary(Stop.ITERATION_LIMIT)


class Entries(Term):
    """Observes a matrix's entries, one number at a time."""

    def __init__(self, data):
        self.seen = data.observed
        super().__init__(data.values.shape, data.values[self.seen][:, None])

    def forward(self, x):
        return x[self.seen][:, None]

    def adjoint(self, residuals):
        x = np.zeros(self.shape)
        x[self.seen] = residuals[:, 0]
        return x

    def estimate(self, x):
        return Estimate(matrix=x)


@nrsfm.register("entries")
class Unscaled(Problem):
    """Completion, with nothing normalized."""

    command = "complete"

    def build(self, data, estimate, monitor):
        return Entries(data)


@nrsfm.register("floor")
class Floor(Factor):
    """No point lies below z = 0."""

    deviation: float = setting(0.005, "How far one may, in the world's unit.", gt=0)

    def cost(self, scene):
        return (np.minimum(scene.shapes[..., 2], 0) ** 2).sum() / self.deviation**2

    def linearize(self, scene, system):
        frames, points = np.nonzero(scene.shapes[..., 2] < 0)
        block = np.diag([0, 0, self.deviation**-2])
        gradients = scene.shapes[frames, points] @ block
        system.add_points(frames, points, gradients, np.tile(block, (len(frames), 1, 1)))
