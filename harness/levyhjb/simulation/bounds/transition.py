"""The law of one step of `Dynamics`, in a form from which each state can draw many times."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from levyhjb.diagnostics.edges import Edge
from levyhjb.model import Array
from levyhjb.model.domain import kinds, nearest
from levyhjb.simulation.bounds.absorbing import Absorption
from levyhjb.simulation.dynamics import Dynamics
from levyhjb.simulation.edges import truncated
from levyhjb.simulation.jumps import Sampler

Function = Callable[[Array], Array]  # from states (..., d) in the domain to values (...)


@dataclass(frozen=True, eq=False)
class Transition:
    """The law of one step from n states, with the coefficients of time t."""

    dynamics: Dynamics
    t: float
    h: float
    states: Array
    controls: Array
    volatilities: tuple[Array, ...]  # the problem's, and then those that stand for small jumps
    rates: Array  # (terms, n)
    centers: Array  # where the flow leads with no shock
    limits: tuple[Array, ...]  # the lowest and highest states, if the flow cannot pass some edge
    absorption: Absorption | None

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        t: float,
        h: float,
        states: Array,
        controls: Array,
        debts: Array,
        edges: list[Edge],
        rng: np.random.Generator,
    ) -> "Transition":
        """`debts` and `edges` are those of `truncated`."""
        flow = dynamics.flow(t, h, states, controls, rng)
        rates = np.reshape([own + np.zeros(len(states)) for own in flow.rates], (-1, len(states)))
        far = (flow._replace(ends=np.full(states.shape, end)) for end in (-np.inf, np.inf))
        limits = tuple(truncated(edges, states, own, debts)[0].ends for own in far) if edges else ()
        absorbs = kinds(dynamics.problem.domain)
        absorption = Absorption.of(dynamics, t, h, states, flow) if absorbs else None
        law = (flow.volatility, *flow.small), rates, flow.ends, limits, absorption
        drawn = cls(dynamics, t, h, states, controls, *law)
        return replace(drawn, centers=drawn.flowed(-flow.shock[:, None])[:, 0] + debts)

    def __getitem__(self, part: slice) -> "Transition":
        states, controls = self.states[part], self.controls[part]
        volatilities = tuple(own if len(own) == 1 else own[part] for own in self.volatilities)
        limits = tuple(own[part] for own in self.limits)
        absorption = self.absorption[part] if self.absorption else None
        law = volatilities, self.rates[:, part], self.centers[part], limits, absorption
        return Transition(self.dynamics, self.t, self.h, states, controls, *law)

    def shocks(self, normals: Array) -> Array:
        """For standard normal vectors (n, count, factors)."""
        total, done = [], 0
        for own in (np.sqrt(self.h) * own for own in self.volatilities):
            mine, done = normals[..., done : done + own.shape[-1]], done + own.shape[-1]
            total.append(mine * own[:, None] if own.ndim == 2 else mine @ own.mT)
        return sum(total[1:], total[0])

    def flowed(self, shocks: Array) -> Array:
        """Where shocks (n, count, d) lead, before any edge or jump."""
        prices, x = self.dynamics.logarithmic, self.states[:, None]
        if not prices.any():
            return self.centers[:, None] + shocks
        moved = shocks * (prices / np.where(prices & (x != 0), x, 1))
        np.exp(moved, out=moved)
        moved *= self.centers[:, None]
        return moved if prices.all() else moved + shocks * ~prices

    def held(self, points: Array) -> Array:
        return points.clip(*(own[:, None] for own in self.limits)) if self.limits else points

    def jumped(
        self, sampler: Sampler, points: Array, counts: Array, rng: np.random.Generator
    ) -> Array:
        """Points (n, count, d) after so many jumps (n, count) of one term, or until they leave."""
        points = points.copy()
        for k in range(counts.max(initial=0)):
            own = np.nonzero((counts > k) & self.alive(points))
            if not len(own[0]):
                break
            marks = sampler.marks(len(own[0]), rng)
            points[own] += sampler.sizes(self.t, points[own], self.controls[own[0]], marks)
        return points

    def alive(self, points: Array) -> Array:
        return ~self.absorption.outside(points) if self.absorption else np.array(True)

    def inside(self, points: Array) -> Array:
        """The nearest states of the domain, at which the problem's data can be read."""
        return nearest(self.absorption.domain, points) if self.absorption else points

    def crossing(self, points: Array) -> tuple[Array, Array]:
        """The chance that a flow to these points was absorbed, and what it was then paid."""
        none = np.zeros(points.shape[:-1])
        return self.absorption.crossing(points) if self.absorption else (none, none)

    def landed(self, function: Function, points: Array) -> Array:
        """A function's values where jumps have led, or `exit` where they left the domain."""
        values = function(self.inside(points))
        if self.absorption and (out := self.absorption.outside(points)).any():
            values = values.copy()
            values[out] = self.absorption.data.exit(self.t, points[out])
        return values

    def flow_worth(self, function: Function, shocks: Array) -> Array:
        """Its mean after these shocks and before any jump, over whether the flow was absorbed."""
        points = self.held(self.flowed(shocks))
        if not self.absorption:
            return function(points)
        chance, paid = self.crossing(points)
        return chance * paid + (1 - chance) * function(self.inside(points))
