"""Unbiased estimates of the mean of a function over one step, from nested samples.

The step is that of `Dynamics`: the flow, and then each term's jumps one by one. The jumps' share
is given by Dynkin's formula, as the rate times the mean change that one more jump would make at a
uniform time in the step. So rare jumps are sampled as often as frequent ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from levyhjb.diagnostics.edges import Edge
from levyhjb.model import Array, blocks
from levyhjb.simulation.bounds.cubature import Rules
from levyhjb.simulation.dynamics import Dynamics
from levyhjb.simulation.edges import truncated
from levyhjb.simulation.jumps import Sampler

_STATES, _NUMBERS = 2**11, 2**17  # the least states, and the usual numbers, in one reading of a fit

Function = Callable[[Array], Array]  # from states (..., d) to values (...)


class Means(NamedTuple):
    """Of a function after one step, and how fast a control changes that mean in unit time."""

    value: Array  # (n,)
    slopes: Array  # (n, m), by the drift of the problem's Brownian motions
    changes: Array  # (terms, n), by the rate of each term's jumps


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
        volatilities = flow.volatility, *flow.small
        drawn = cls(dynamics, t, h, states, controls, volatilities, rates, flow.ends, limits)
        return replace(drawn, centers=drawn.flowed(-flow.shock[:, None])[:, 0] + debts)

    def __getitem__(self, part: slice) -> "Transition":
        arrays = self.states[part], self.controls[part]
        volatilities = tuple(own if len(own) == 1 else own[part] for own in self.volatilities)
        limits = tuple(own[part] for own in self.limits)
        law = volatilities, self.rates[:, part], self.centers[part], limits
        return Transition(self.dynamics, self.t, self.h, *arrays, *law)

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
        """Points (n, count, d) after so many jumps (n, count) of one term."""
        points = points.copy()
        for k in range(counts.max(initial=0)):
            own = np.nonzero(counts > k)
            marks = sampler.marks(len(own[0]), rng)
            points[own] += sampler.sizes(self.t, points[own], self.controls[own[0]], marks)
        return points

    def means(
        self,
        function: Function,
        base: Array,
        rules: Rules,
        rng: np.random.Generator,
        gradient: Array | None = None,
    ) -> Means:
        """The changes are found for the terms with a `base` rate, which is at least their own."""
        flowing, moments = self._moments(function, gradient, rules, rng)
        changes = self._jump_changes(function, base, rules, rng)
        value = flowing + self.h * (self.rates * changes).sum(axis=0)
        return Means(value, moments / np.sqrt(self.h), changes)

    def _moments(
        self, function: Function, gradient: Array | None, rules: Rules, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """E f and E Z f before any jump, for the volatility's normal vector Z.

        The second is estimated only if there is a `gradient`, which is its control variate.
        """
        volatility = self.volatilities[0]
        center = function(self.held(self.centers[:, None]))[:, 0]
        changes = np.zeros(len(self.states))
        slopes = np.zeros((len(self.states), volatility.shape[-1]))
        for part in self._parts(len(rules.directions)):
            normals, weights = rules.normals(part, rng)
            shocks = (few := self[part]).shocks(normals)
            ahead, behind = (function(few.held(few.flowed(own))) for own in (shocks, -shocks))
            changes[part] = np.vecdot(weights, (ahead + behind) / 2 - center[part, None])
            if gradient is not None:
                odd = weights * ((ahead - behind) / 2 - np.vecdot(gradient[part, None], shocks))
                slopes[part] = (odd[:, None] @ normals)[:, 0, : slopes.shape[1]]
        if gradient is not None:
            rows = gradient[:, None]
            known = gradient * volatility if volatility.ndim == 2 else (rows @ volatility)[:, 0]
            slopes += np.sqrt(self.h) * known
        return center + changes, slopes

    def _jump_changes(
        self, function: Function, rates: Array, rules: Rules, rng: np.random.Generator
    ) -> Array:
        """For each term the mean change that a jump makes, with shape (terms, n) as `rates` has."""
        changes, strata = np.zeros(rates.shape), rules.strata
        for part in self._parts(strata, 2 * _NUMBERS) if len(rates) else ():
            few = self[part]
            shape = len(few.states), strata
            points = few.held(
                few.flowed(few.shocks(rng.standard_normal((*shape, rules.turns.shape[1]))))
            )
            for k, sampler in enumerate(self.dynamics.samplers):
                if not (expected := self.h * rates[k, part, None]).any():
                    continue
                counts = rng.poisson(expected, shape)
                before = few.jumped(sampler, points, rng.integers(counts + 1), rng)
                levels, weights = rules.levels(part)
                marks = sampler.term.measure.quantile(levels, sampler.cutoff)
                after = before + sampler.sizes(self.t, before, few.controls[:, None], marks)
                changes[k, part] = np.vecdot(weights, function(after) - function(before))
                points = few.jumped(sampler, points, counts, rng) if k + 1 < len(rates) else points
        return changes

    def _parts(self, count: int, numbers: int = _NUMBERS) -> list[slice]:
        states = max(_STATES, numbers // self.states.shape[1])
        return blocks(len(self.states), max(1, states // count))
