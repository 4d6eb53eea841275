"""Problems with values in closed form, and fields that are made from them and then spoilt."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from levyhjb import Box, Domain, Finite, Interval, Jumps, Problem, Regimes, measures
from levyhjb.model.interventions.base import STOP, WAIT
from levyhjb.simulation.bounds.bracket import bracket
from levyhjb.simulation.strategy import Strategy


@dataclass(frozen=True)
class Known:
    """A problem with its solution, as a field. `going_on` and `best` take the time left and x."""

    problem: Problem
    going_on: Callable
    best: Callable | None = None
    worst: Callable | None = None
    start: float = 0.0

    @property
    def at(self):
        return np.full(self.problem.dimension, self.start)

    @property
    def exact(self):
        return float(self.value(0.0, self.at[None])[0])

    @property
    def region(self):
        return self.at - 1, self.at + 1

    def value(self, t, x):
        return self.going_on(self.problem.horizon - t, x) + np.zeros(len(x))

    fitted_value = value

    def fitted(self, t, x):
        nudges = 1e-5 * np.eye(x.shape[1])
        rises = [self.value(t, x + own) - self.value(t, x - own) for own in nudges]
        return self.value(t, x), np.transpose(rises) / 2e-5

    def control(self, t, x):
        return self.best(self.problem.horizon - t, x) + np.zeros((len(x), 1))

    def action(self, t, x):
        stops = self.problem.coefficients.obstacle(t, x) > self.value(t, x)
        return np.where(stops, STOP, WAIT), x

    def bracket(self, paths=256, seed=0):
        strategies = [Strategy(self.problem, self)]
        return bracket(Regimes([self.problem]), strategies, self.at, 0, seed, paths)

    def scaled(self, factor):
        return replace(self, going_on=lambda s, x: factor * self.going_on(s, x))

    def shifted(self, by):
        return replace(self, going_on=lambda s, x: self.going_on(s, x + by))

    def rippled(self, size):
        def going_on(s, x):
            return self.going_on(s, x) + size * np.sin(40 * x.sum(axis=-1) + 300 * s)

        return replace(self, going_on=going_on)

    def misled(self):
        return replace(self, best=self.worst)


SPOILT = {
    "scaled": lambda known: known.scaled(0.6),
    "shifted": lambda known: known.shifted(0.2),
    "rippled": lambda known: known.rippled(0.02 * abs(known.exact)),
    "misled": lambda known: known.misled(),
    "blank and misled": lambda known: known.scaled(0).misled(),
}


def quadratic(dimension=2):
    """The least of E[∫|u|²/2 + |X_T|²/2] for dX = u dt + dW/2: an unbounded control."""
    problem = Problem(
        dimension=dimension,
        horizon=1.0,
        minimize=Box([-np.inf] * dimension, [np.inf] * dimension),
        drift=lambda t, x, u: u,
        volatility=0.5,
        reward=lambda t, x, u: (u**2).sum(axis=-1) / 2,
        terminal=lambda x: (x**2).sum(axis=-1) / 2,
    )

    def going_on(s, x):
        return (x**2).sum(axis=-1) / (2 + 2 * s) + dimension * np.log1p(s) / 8

    return Known(problem, going_on, lambda s, x: -x / (1 + s), lambda s, x: 0 * x, 0.5)


def far_prize():
    """A drift between ±1 and a prize above 0.5, which the wrong drift misses by five deviations."""
    problem = Problem(
        horizon=1.0,
        maximize=Interval(-1, 1),
        drift=lambda t, x, u: u,
        volatility=0.3,
        terminal=lambda x: ndtr((x - 0.5) / 0.1),
    )

    def going_on(s, x):
        return ndtr((x[..., 0] + s - 0.5) / np.sqrt(0.01 + 0.09 * s))

    return Known(problem, going_on, lambda s, x: 1.0, lambda s, x: -1.0)


def intensity():
    """Compensated jumps that may be turned off, and a convex payoff that wants them on."""
    problem = Problem(
        horizon=1.0,
        maximize=Finite([0.0, 2.0]),
        volatility=0.3,
        jumps=Jumps(measures.Normal(1.0, 0.2, 0.1), intensity=lambda t, x, u: u, compensate="full"),
        terminal=np.exp,
    )
    growth = 0.045 + 2 * (np.exp(0.205) - 1.2)
    return Known(
        problem, lambda s, x: np.exp(x[..., 0] + growth * s), lambda s, x: 2.0, lambda s, x: 0.0
    )


def discount():
    """A price, and a minimiser who picks the discount."""
    problem = Problem(
        horizon=1.0,
        minimize=Interval(0.1, 0.5),
        volatility=lambda t, x, u: 0.2 * x,
        discount=lambda t, x, u: u,
        reward=lambda t, x, u: 0.1 * x,
        terminal=lambda x: x,
    )

    def going_on(s, x):
        return x[..., 0] * (0.2 + 0.8 * np.exp(-0.5 * s))

    return Known(problem, going_on, lambda s, x: 0.5, lambda s, x: 0.1, 1.0)


def one_date(dimension=3):
    """At time ½ one may take 1 in place of the final exp(mean of x), which is a martingale."""
    problem = Problem(
        dimension=dimension,
        horizon=1.0,
        drift=-0.125,
        volatility=0.5 * np.sqrt(dimension),
        terminal=lambda x: np.exp(x.mean(axis=-1)),
        obstacle=1.0,
        stopping_times=[0.5],
    )

    def going_on(s, x):
        y, spread = x.mean(axis=-1), 0.5 * np.sqrt(max(s - 0.5, 0))
        if not spread:
            return np.exp(y)
        return np.exp(y) * ndtr(y / spread + spread / 2) + ndtr(spread / 2 - y / spread)

    return Known(problem, going_on)


def one_touch():
    """One may stop at any time for a payoff that peaks at 1: dates cost the order ½."""
    problem = Problem(
        horizon=1.0,
        volatility=1.0,
        terminal=0.0,
        obstacle=lambda t, x: 1.0 * (x >= 1),
    )
    return Known(problem, lambda s, x: np.minimum(2 * ndtr((x[..., 0] - 1) / np.sqrt(s)), 1))


def survival():
    """A drift between ±½, and the chance of staying above an absorbing edge."""
    problem = Problem(
        horizon=1.0,
        maximize=Interval(-0.5, 0.5),
        drift=lambda t, x, u: u,
        volatility=1.0,
        terminal=1.0,
        domain=Domain(0, np.inf),
    )

    def going_on(s, x):
        x, root = x[..., 0], np.sqrt(s)
        return ndtr((x + s / 2) / root) - np.exp(-x) * ndtr((s / 2 - x) / root)

    return Known(problem, going_on, lambda s, x: 0.5, lambda s, x: -0.5, 0.5)
