"""Maxima, minima and distances to a set, none of which reduces to fewer dimensions.

With a drift Σu at the cost |u|²/2θ, where Σ is the volatility, e^(±θv) solves the equation of the
uncontrolled process. So those values are plain means too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.many.laws import ACCURACY, Law
from levyhjb.experiments.generated.many.markets import Market, draw_market, player, several
from levyhjb.experiments.generated.many.reductions import TOLERANCE
from levyhjb.model import Array, Box, Problem


@dataclass(frozen=True, eq=False)
class Extreme:
    """A payoff of the highest price, or of the lowest if the sign is negative."""

    name: str
    sign: int
    shape: Callable[[Array], Array]
    kinks: Array

    def terminal(self, market: Market) -> Callable[[Array], Array]:
        pick = np.max if self.sign > 0 else np.min
        return lambda x: self.shape(market.levels(pick(x, axis=-1)))

    def mean(self, market: Market, of: Callable[[Array], Array] = np.asarray) -> float:
        """The mean of the payoff at the horizon, or of a function of it."""
        law = Law.of(market).shifted(np.log(market.spots))
        return law.of_extreme(self.sign, lambda y: of(self.shape(np.exp(y))), np.log(self.kinks))


def draw_extreme(dice: Dice, market: Market, *choices: tuple[str, int]) -> Extreme:
    """One of these shapes and signs, struck between the spots and where that extreme ends."""
    name, sign = dice.pick(*choices)
    usual = Extreme("", sign, np.log, np.array([100.0])).mean(market)
    strike = float(np.round(100 * (np.exp(usual) / 100) ** dice.between(0.3, 1)))
    if (name, sign) in (("call", -1), ("put", 1)):
        strike = float(np.round(np.exp(usual + sign * dice.between(0, 0.2))))
    width = strike * dice.between(0.15, 0.4)
    shapes: dict[str, Callable[[Array], Array]] = {
        "call": lambda price: np.maximum(price - strike, 0),
        "put": lambda price: np.maximum(strike - price, 0),
        "capped": lambda price: np.minimum(price, strike),
        "spread": lambda price: np.clip(price - strike + width, 0, 2 * width),
    }
    words = f"{name} on the {'maximum' if sign > 0 else 'minimum'}"
    return Extreme(words, sign, shapes[name], strike + width * np.array([-1.0, 0.0, 1.0]))


def answered(market: Market, problem: Problem, exact: float, kind: str) -> Generated:
    size = abs(exact := float(exact))
    words = f"{kind}; {market.words}"
    return Generated(problem, market.at, exact, TOLERANCE * size, words, ACCURACY * size)


def extreme(dice: Dice) -> Generated:
    """Half of them also pay a share of the mean price as time goes by."""
    market = draw_market(dice, rotated=False)
    choices = [(name, sign) for name in ("call", "put", "spread") for sign in (1, -1)]
    payoff, share = draw_extreme(dice, market, *choices), dice.pick(0.0, dice.between(0.01, 0.04))
    growth, duration = market.growth - market.rate, market.horizon
    if crashes := market.crashes:
        jumps = np.expm1(market.loads * crashes.mean + (market.loads * crashes.std) ** 2 / 2)
        growth = growth + crashes.intensity * jumps
    income = share * np.mean(market.spots * np.expm1(growth * duration) / growth)
    problem = market.problem(
        terminal=payoff.terminal(market),
        reward=(lambda t, x, u: share * market.levels(x).mean(axis=-1)) if share else 0.0,
    )
    exact = np.exp(-market.rate * duration) * payoff.mean(market) + income
    return answered(market, problem, exact, payoff.name + ", running reward" * bool(share))


def distance(dice: Dice) -> Generated:
    market = draw_market(dice, rotated=dice.pick(True, False))
    name, low, high = _draw_box(dice, market)
    squared = _squared_distance(market, low, high)
    problem = market.problem(terminal=lambda x: 100 * np.sqrt(squared(x)))
    exact = 100 * np.exp(-market.rate * market.horizon) * Law.of(market).of_distance(low, high)
    return answered(market, problem, exact, f"to {name}")


def quadratic_drift(dice: Dice) -> Generated:
    market = draw_market(dice, jumps=False, rotated=False)
    choices = [("spread", 1), ("spread", -1), ("put", -1)]
    payoff, sign = draw_extreme(dice, market, *choices), dice.pick(1, -1)
    spread = np.sqrt(payoff.mean(market, np.square) - payoff.mean(market) ** 2)
    theta = dice.between(0.3, 1.5) / float(spread)
    exact = sign * np.log(payoff.mean(market, lambda g: np.exp(sign * theta * g))) / theta
    problem = _steered(dice, market, sign, theta, payoff.terminal(market))
    return answered(market, problem, exact, f"{'highest' if sign > 0 else 'lowest'} {payoff.name}")


def strong_gradient(dice: Dice) -> Generated:
    """The control is so cheap that it steers the state far from where it would go."""
    market = draw_market(dice, jumps=False)
    name, low, high = _draw_box(dice, market)
    squared, theta = _squared_distance(market, low, high), dice.scale(5, 50)
    unit = float(np.sqrt(np.mean(market.own**2) * market.horizon)) * dice.between(0.7, 2)
    exact = -np.log(Law.of(market).of_power(low, high, unit, theta)) / theta
    problem = _steered(dice, market, -1, theta, lambda x: np.log1p(squared(x) / unit**2))
    return answered(market, problem, exact, f"θ = {theta:g}, towards {name}")


def _steered(
    dice: Dice, market: Market, sign: int, theta: float, terminal: Callable[[Array], Array]
) -> Problem:
    """Two times in three, the optimal control is given in closed form."""
    root, free = np.linalg.cholesky(market.covariance), np.full(market.dimension, np.inf)

    def optimizer(t: float, x: Array, r: Array, p: Array, gamma: Any, psi: Any) -> Array:
        return sign * theta * (p * x if market.prices else p) @ root

    return market.problem(
        lambda u: u @ root.T,
        discount=0.0,
        reward=lambda t, x, u: -sign * (u**2).sum(axis=-1) / (2 * theta),
        terminal=terminal,
        optimizer=dice.pick(optimizer, optimizer, None),
        **player(sign, Box(-free, free)),
    )


def _draw_box(dice: Dice, market: Market) -> tuple[str, Array, Array]:
    """A set of log returns along the market's own axes, and its corners."""
    spreads, d = market.own * np.sqrt(market.horizon), market.dimension
    centre, half = spreads * several(dice, d, -0.7, 0.7), spreads * several(dice, d, 0.2, 1)
    return dice.pick(
        ("a point", centre, centre),
        *[("a box", centre - half, centre + half)] * 2,
        ("an orthant", centre, np.full(d, np.inf)),
    )


def _squared_distance(market: Market, low: Array, high: Array) -> Callable[[Array], Array]:
    def squared(x: Array) -> Array:
        y = market.returns(x) @ market.axes
        return np.asarray(((y - np.clip(y, low, high)) ** 2).sum(axis=-1))

    return squared
