"""The left side of the equation for a smooth function and a given control.

Derivatives are central differences of order eight. A measure on the line is integrated here, from
its density; only one with vector marks lends its own rule.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from levyhjb.model import Array, Coefficient, Problem, covariance
from levyhjb.model.measures.base import Detail, Measure, Nodes
from levyhjb.model.measures.density import Continuous

_FIRST = np.array([672, -168, 32, -3]) / 840
_SECOND = np.array([8064, -1008, 128, -9]) / 5040
_SMALL = 2.0**-12  # below this mark the integrand is replaced by its Taylor polynomial
_FAR = 2.0**40


@dataclass(frozen=True, eq=False)
class Residual:
    problem: Problem
    function: Coefficient
    step: float  # of the differences
    parts: int  # into which each panel of the quadrature is divided

    @classmethod
    def tuned(
        cls, problem: Problem, function: Coefficient, states: Array, controls: Array
    ) -> tuple["Residual", float]:
        """The step and the quadrature at which refining changes least, and that change."""

        def changes(trials: list[Residual]) -> Array:
            times = np.linspace(0, problem.horizon, 3).tolist()
            values = [[r(t, states[None], controls[:, None]) for t in times] for r in trials]
            return np.abs(np.diff(values, axis=0)).max(axis=(1, 2, 3))

        steps = 2.0 ** -np.arange(3, 12)
        by_step = changes([cls(problem, function, step, 1) for step in steps])
        step = steps[by_step.argmin() + 1]
        for parts in (1, 2, 4):
            pair = [cls(problem, function, step, n) for n in (parts, 2 * parts)]
            if (by_parts := changes(pair)[0]) < max(1e-9, by_step.min()):
                break
        return pair[0], 2 * float(by_step.min() + by_parts)

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        """The arrays x and u have leading axes of one rank."""
        data, v = self.problem.coefficients, self.function(t, x)
        gradient, hessian = self._derivatives(t, x, v)
        later, earlier = (
            np.array([self.function(t + sign * k * self.step, x) for k in (1, 2, 3, 4)])
            for sign in (1, -1)
        )
        diffusion = covariance(data.volatility(t, x, u), x.ndim - 1)
        total = np.tensordot(_FIRST, later - earlier, 1) / self.step + data.reward(t, x, u)
        total = total + (data.drift(t, x, u) * gradient).sum(axis=-1) - data.discount(t, x, u) * v
        total = total + (diffusion * hessian).sum(axis=(-1, -2)) / 2
        for term, rules in zip(data.jumps, self._rules, strict=True):
            for (marks, weights), small in zip(rules, (False, True), strict=True):
                if not len(weights):
                    continue
                z = marks[(None,) * (x.ndim - 1)]
                moves = term.size(t, x[..., None, :], u[..., None, :], z)
                slope = (moves * gradient[..., None, :]).sum(axis=-1)
                gains = -term.compensated(marks) * slope
                if small:
                    gains = gains + slope + ((moves @ hessian) * moves).sum(axis=-1) / 2
                else:
                    gains = gains + (self.function(t, x[..., None, :] + moves) - v[..., None])
                total = total + term.intensity(t, x, u) * (gains * weights).sum(axis=-1)
        return np.broadcast_to(total, np.broadcast_shapes(x.shape[:-1], u.shape[:-1]))

    def _derivatives(self, t: float, x: Array, v: Array) -> tuple[Array, Array]:
        def along(direction: Array) -> tuple[Array, Array]:
            offsets = np.outer([1, 2, 3, 4], self.step * direction)
            ahead, behind = (
                self.function(t, x[..., None, :] + sign * offsets) * np.ones(4) for sign in (1, -1)
            )
            bend = (ahead + behind - 2 * v[..., None]) @ _SECOND
            return (ahead - behind) @ _FIRST / self.step, bend / self.step**2

        axes = np.eye(x.shape[-1])
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, len(axes)))
        for i, axis in enumerate(axes):
            gradient[..., i], hessian[..., i, i] = along(axis)
        for i, j in combinations(range(len(axes)), 2):
            mixed = along(axes[i] + axes[j])[1] - hessian[..., i, i] - hessian[..., j, j]
            hessian[..., i, j] = hessian[..., j, i] = mixed / 2
        return gradient, hessian

    @cached_property
    def _rules(self) -> list[tuple[Nodes, Nodes]]:
        return [_rules(term.measure, self.parts) for term in self.problem.coefficients.jumps]


def _rules(measure: Measure, parts: int) -> tuple[Nodes, Nodes]:
    """For the large marks and the small ones. More parts also move both ends outwards."""
    cutoff = _SMALL / parts
    if not isinstance(measure, Continuous):
        cutoff *= not measure.finite
        return measure.nodes(cutoff, detail=Detail(parts=parts)), measure.small_nodes(cutoff, parts)
    (down, small_down), (up, small_up) = (_side(measure, sign, cutoff, parts) for sign in (-1, 1))
    return _nodes(np.hstack([down, up])), _nodes(np.hstack([small_down, small_up]))


def _side(measure: Continuous, sign: int, cutoff: float, parts: int) -> tuple[Array, Array]:
    """Rows of marks and weights, by Gauss's rule between powers of two."""
    landmarks = [sign * z for z in measure.landmarks if sign * z > cutoff]
    edges = np.union1d(2.0 ** np.arange(np.log2(cutoff), parts * np.log2(_FAR)), landmarks)
    edges = np.interp(np.arange(0, len(edges) - 0.99, 1 / parts), range(len(edges)), edges)
    points, shares = np.polynomial.legendre.leggauss(7)
    half = np.diff(edges)[:, None] / 2
    marks = sign * (edges[:-1, None] + half * (1 + points)).ravel()
    with np.errstate(all="ignore"):
        weights = np.nan_to_num(measure.density(marks)) * (half * shares).ravel()
    large = np.array([marks, weights])[:, weights > 1e-18 / parts**20]
    # One small mark stands for all, with their moments of orders n and n + 1 under a power law.
    near, nearer = measure.density(sign * cutoff * np.array([0.5, 0.25]))
    if min(near, nearer) <= 0:
        return large, np.empty((2, 0))
    alpha, n = (
        measure.index if not measure.finite else np.log2(nearer / near) - 1,
        1 + (measure.index >= 1),
    )
    mark = cutoff * (n - alpha) / (n + 1 - alpha)
    scale = measure.density(np.array([sign * mark]))[0] * mark ** (1 + alpha)
    return large, np.array([[sign * mark], [scale * cutoff ** (n - alpha) / (n - alpha) / mark**n]])


def _nodes(rows: Array) -> Nodes:
    return Nodes(rows[0][:, None], rows[1])
