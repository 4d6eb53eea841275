"""Absorbing edges within one step, as a chance of ending and a payment.

Given both its ends, the flow is a Brownian bridge whatever its drift. One that starts at a distance
a inside a plane and ends at b has crossed it with the chance exp(−2ab/s), where s is the step's
variance along the normal. Prices are Brownian in their logarithm.
"""

from dataclasses import dataclass, replace

import numpy as np

from levyhjb.model import TINY, Array, Coefficients, Domain
from levyhjb.model.arrays import lengths
from levyhjb.model.domain import gap, nearest
from levyhjb.simulation.dynamics import Dynamics, Flow


@dataclass(frozen=True, eq=False)
class Absorption:
    """For a step from n states. Points have the shape (n, count, d)."""

    data: Coefficients
    domain: Domain
    t: float
    prices: Array  # for each axis
    gaps: Array  # of the states, (n, 1, edges)
    variances: Array  # of the step along the normals, (n, 1, edges)

    @classmethod
    def of(cls, dynamics: Dynamics, t: float, h: float, states: Array, flow: Flow) -> "Absorption":
        problem, prices = dynamics.problem, dynamics.logarithmic
        domain = problem.domain
        assert domain is not None
        if domain.radius is None:
            units = np.where(prices & (states != 0), states, 1)
            variances = (flow.variance() / units**2)[:, [face.axis for face in domain.faces]]
        else:
            variances = flow.variance(_outward(domain, states))[:, None]
        gaps = _gaps(domain, prices, states[:, None])
        return cls(problem.coefficients, domain, t, prices, gaps, h * variances[:, None])

    def __getitem__(self, part: slice) -> "Absorption":
        return replace(self, gaps=self.gaps[part], variances=self.variances[part])

    def crossing(self, points: Array) -> tuple[Array, Array]:
        """The chance that a flow to these points met an edge, and what the likeliest edge pays."""
        gaps, domain = _gaps(self.domain, self.prices, points), self.domain
        with np.errstate(over="ignore"):
            exponents = 2 * (self.gaps * gaps + TINY**0.5 * np.sign(gaps)) / (self.variances + TINY)
        chance = 1 - (-np.expm1(-np.maximum(exponents, 0))).prod(axis=-1)
        if domain.radius is None:
            axes, ends = np.transpose([(face.axis, face.place) for face in domain.faces])
            edge, every = exponents.argmin(axis=-1, keepdims=True), np.arange(points.shape[-1])
            places = np.where(axes[edge] == every, ends[edge], nearest(domain, points))
        else:
            places = (domain.low + domain.high) / 2 + domain.radius * _outward(domain, points)
        paid = self.data.exit(self.t, places)
        return chance, paid if self.data.dated else self.data.stopped(self.t, places, paid)

    def outside(self, points: Array) -> Array:
        return gap(self.domain, points) <= 0


def _gaps(domain: Domain, prices: Array, points: Array) -> Array:
    if domain.radius is not None:
        return gap(domain, points)[..., None]
    gaps = []
    for face in domain.faces:
        x, place = points[..., face.axis], face.place
        if prices[face.axis]:
            x, place = np.log(np.maximum(x, TINY)), np.log(max(place, TINY))
        gaps.append(face.side * (place - x))
    return np.stack(gaps, axis=-1)


def _outward(ball: Domain, points: Array) -> Array:
    """Unit vectors, with the first axis at the centre."""
    offsets = points - (ball.low + ball.high) / 2
    offsets[..., 0] += ~offsets.any(axis=-1)
    return offsets / lengths(offsets)[..., None]
