"""The objective as a function of the factors, and the steps that lower it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrsfm.arrays import Array
from nrsfm.linalg import svd
from nrsfm.problems.losses import Loss
from nrsfm.regularizers.base import Regularizer
from nrsfm.solvers.factored.observations import Gram, Observations, Side
from nrsfm.solvers.factored.reduced import Reduced, Strategy, inverse_roots, solved


@dataclass(frozen=True, eq=False)
class Fit:
    """A point, with what is known there.

    Attributes:
        outer, inner: the two sides' unknowns.
        residuals: (N, d).
        value: the objective.
        singular_values: (rank,) if the factors are balanced.
        roots: of the inverse inner normal blocks, if `inner` is the best one for `outer`.
    """

    outer: Array
    inner: Array
    residuals: Array
    value: float
    singular_values: Array | None = None
    roots: Array | None = None


# From a relative damping to the point that the step leads to, or None if there is no step.
Stepper = Callable[[float], Fit | None]


class Objective:
    """The data term at B Cᵀ, plus the `penalty` on its singular values if there is one.

    Under a penalty the factors are kept balanced, as U √Σ and V √Σ, where its bilinear weights
    describe it. Without one the outer factor is kept orthonormal. A robust loss is replaced at
    each point by the weighted squares that touch it there.

    If the data is `homogeneous`, the last column of C is fixed at 1, and no penalty falls on it.
    """

    def __init__(
        self, data: Observations, loss: Loss, penalty: Regularizer | None, method: str = "auto"
    ) -> None:
        self.data, self.loss, self.penalty = data, loss, penalty
        self._squares = Gram(self.data, self.data.weights)
        self.strategy = Strategy(self.data, None if self.loss.robust else self._squares, method)
        # Differences below this are rounding, or the effect of the jitter.
        self.resolution = 1e-20 * float(np.sum(self.data.weights * self.data.targets**2))

    def under(self, penalty: Regularizer | None) -> "Objective":
        """The same data with another penalty."""
        other = copy(self)
        other.penalty = penalty
        return other

    def rank(self, fit: Fit) -> int:
        return self.data.outer.rank(fit.outer)

    def factors(self, fit: Fit) -> tuple[Array, Array]:
        """B and C."""
        pair = self.data.outer.factor(fit.outer), self.data.inner.factor(fit.inner)
        return pair[::-1] if self.data.flipped else pair

    def from_factors(self, left: Array, right: Array, offsets: Array | None = None) -> Fit:
        """The point with these B and C, and free offsets."""
        outer, inner = (right, left) if self.data.flipped else (left, right)
        return self.at(
            self.data.outer.packed(outer, offsets), self.data.inner.packed(inner, offsets)
        )

    def weights(self, fit: Fit | None) -> Array:
        """(N, 1) weights of the squares that touch the loss at `fit`.

        With no point yet, a robust loss only distrusts targets that are unusually large.
        """
        if not self.loss.robust:
            return self.data.weights
        if fit is not None:
            return self.data.weights * self.loss.weights(fit.residuals)[:, None]
        sizes = np.linalg.norm(self.data.targets, axis=1, keepdims=True)
        usual = 3 * np.median(sizes) or 1.0
        return self.data.weights * (usual / np.maximum(sizes, usual)) ** 2

    def at(self, outer: Array, inner: Array, roots: Array | None = None) -> Fit:
        """Evaluate a point, after balancing it if there is a penalty."""
        residuals = self.data.residuals(outer, inner)
        value = float(self.data.weights[:, 0] @ self.loss.values(residuals))
        if self.penalty is None:
            return Fit(outer, inner, residuals, value, roots=None if self.loss.robust else roots)
        left, right = self.data.outer.factor(outer).copy(), self.data.inner.factor(inner).copy()
        free = slice(left.shape[1] - self.data.homogeneous)
        left[:, free], values, right[:, free] = balanced(left[:, free], right[:, free])
        outer = self.data.outer.packed(left, self.data.outer.offsets(outer))
        inner = self.data.inner.packed(right, self.data.inner.offsets(inner))
        return Fit(outer, inner, residuals, value + self.penalty.spectral_value(values), values)

    def projected(self, outer: Array, near: Fit | None = None, gram: Gram | None = None) -> Fit:
        """The point with the best inner unknowns for `outer`, under the weights at `near`."""
        data, gram = self.data, gram or self.gram(near)
        if self.penalty is None:
            outer = self._retracted(outer)
        rank = data.outer.rank(outer)
        fixed = np.zeros((data.inner.rows, rank))
        fixed[:, rank - data.inner.homogeneous :] = 1
        inner = data.inner.packed(fixed)
        shifted = data.inner.homogeneous or data.outer.extra
        residuals = data.residuals(outer, inner) if shifted else -data.targets
        normal = gram.normal_blocks(data.inner, outer)
        ridge = data.inner.spread(self.ridge(near, rank))
        roots = inverse_roots(normal, ridge, data.inner.free(rank))
        inner -= solved(roots, data.adjoint(data.inner, gram.weights * residuals, outer))
        return self.at(outer, inner, roots)

    def projection_steps(self, fit: Fit) -> Stepper:
        """Variable projection: damp the outer step only, then solve for the inner unknowns."""
        model = _Quadratic(self, fit)
        roots = model.inner_roots(0.0) if fit.roots is None else fit.roots
        gauge = None if model.ridge.any() else model.gauge()
        system, right = model.reduced(roots, fit.roots is not None, gauge)

        def step(damping: float) -> Fit | None:
            change = system.solve(right, damping * model.outer_scale)
            return None if change is None else self.projected(fit.outer + change, fit, model.gram)

        return step

    def extrapolated(self, earlier: Fit, fit: Fit) -> Fit:
        """The best point found on the line from `earlier` through `fit`, and beyond it."""
        side, gram = self.data.outer, self.gram(fit)
        old, new = side.factor(earlier.outer), side.factor(fit.outer)
        aligned = side.packed(old @ np.linalg.lstsq(old, new)[0], side.offsets(earlier.outer))
        best = fit
        for length in 0.5 * 2.0 ** np.arange(7):
            trial = self.projected(fit.outer + length * (fit.outer - aligned), fit, gram)
            if trial.value >= best.value:
                break
            best = trial
        return best

    def joint_steps(self, fit: Fit) -> Stepper:
        """Levenberg-Marquardt on both factors at once."""
        model = _Quadratic(self, fit)

        def step(damping: float) -> Fit | None:
            roots = model.inner_roots(damping)
            system, right = model.reduced(roots, inner_is_optimal=False)
            change = system.solve(right, damping * model.outer_scale)
            if change is None:
                return None
            inner_change = solved(roots, model.inner_gradient + system.to_inner(change))
            return self.at(fit.outer + change, fit.inner - inner_change)

        return step

    def gram(self, fit: Fit | None) -> Gram:
        if not self.loss.robust:
            return self._squares
        return Gram(self.data, self.weights(fit))

    def ridge(self, fit: Fit | None, rank: int) -> Array:
        """(rank,) weights of the columns' squared norms."""
        if self.penalty is None or fit is None or fit.singular_values is None:
            return np.zeros(rank)
        slopes = self.penalty.bilinear_weights(fit.singular_values)
        return np.append(slopes / 2, np.zeros(rank - len(slopes)))

    def _retracted(self, outer: Array) -> Array:
        """The best conditioned outer unknowns that allow the same products."""
        side = self.data.outer
        factor = side.factor(outer)
        if side.homogeneous:
            centred = factor[:, :-1] - factor[:, :-1].mean(axis=0)
            basis = np.linalg.qr(centred)[0] * np.sqrt(side.rows)
            factor = np.column_stack([basis, np.ones(side.rows)])
        elif self.data.inner.homogeneous:
            basis, last = np.linalg.qr(factor[:, :-1])[0], factor[:, -1]
            factor = np.column_stack([basis, last - basis @ (basis.T @ last)])
        else:
            factor = np.linalg.qr(factor)[0]
        return side.packed(factor, side.offsets(outer))


class _Quadratic:
    """The Gauss-Newton model at one point. Gradients and normal blocks are both halved."""

    def __init__(self, objective: Objective, fit: Fit) -> None:
        self.data, self.strategy, self.fit = objective.data, objective.strategy, fit
        self.gram = objective.gram(fit)
        self.ridge = objective.ridge(fit, objective.rank(fit))
        self.outer_normal = self._normal(self.data.outer, fit.inner)
        self.outer_scale = self._scale(self.data.outer, self.outer_normal)
        self.outer_gradient = self._gradient(self.data.outer, fit.outer, fit.inner)

    @cached_property
    def inner_normal(self) -> Array:
        return self._normal(self.data.inner, self.fit.outer)

    @cached_property
    def inner_gradient(self) -> Array:
        return self._gradient(self.data.inner, self.fit.inner, self.fit.outer)

    def inner_roots(self, damping: float) -> Array:
        side, normal = self.data.inner, self.inner_normal
        free = side.free(len(self.ridge))
        return inverse_roots(normal, damping * self._scale(side, normal), free)

    def gauge(self) -> Array:
        """(rows, k): a basis of the outer factor's span, as long as a typical diagonal entry."""
        factor = self.data.outer.factor(self.fit.outer)
        basis = np.linalg.qr(factor[:, : factor.shape[1] - self.data.inner.homogeneous])[0]
        return basis * np.sqrt(self.outer_scale[0])

    def reduced(
        self, roots: Array, inner_is_optimal: bool, gauge: Array | None = None
    ) -> tuple[Reduced, Array]:
        """The equations for the outer step, and their right-hand side."""
        point = self.fit.outer, self.fit.inner
        system = Reduced(self.strategy, self.gram, point, self.outer_normal, roots, gauge)
        if inner_is_optimal:
            return system, -self.outer_gradient
        return system, system.to_outer(solved(roots, self.inner_gradient)) - self.outer_gradient

    def _normal(self, side: Side, other: Array) -> Array:
        return self.gram.normal_blocks(side, other) + np.diag(side.spread(self.ridge))

    def _gradient(self, side: Side, own: Array, other: Array) -> Array:
        pull = self.data.adjoint(side, self.gram.weights * self.fit.residuals, other)
        return pull + side.spread(self.ridge) * own

    def _scale(self, side: Side, normal: Array) -> Array:
        """(p,) the unit of damping: the mean diagonal entry, for the factor and the offsets."""
        diagonal = np.einsum("jpp->p", normal) / side.groups
        in_factor = side.spread(np.ones(len(self.ridge))) > 0
        means = [diagonal[part].mean() if part.any() else 0 for part in (in_factor, ~in_factor)]
        return np.maximum(np.where(in_factor, *means), 1e-100)


def balanced(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """U √Σ, the singular values, and V √Σ of left @ right.T, which is never formed."""
    left_basis, left_part = np.linalg.qr(left)
    right_basis, right_part = np.linalg.qr(right)
    left_turn, values, right_turn = svd(left_part @ right_part.T)
    roots = np.sqrt(values)
    return left_basis @ (left_turn * roots), values, right_basis @ (right_turn.T * roots)
