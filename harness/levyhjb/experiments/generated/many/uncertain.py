"""Each asset's volatility lies in a band of its own, which makes the equation fully nonlinear."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.many.extremes import answered, draw_extreme
from levyhjb.experiments.generated.many.laws import Law
from levyhjb.experiments.generated.many.markets import draw_market, player, several
from levyhjb.experiments.generated.many.reductions import Basket, Factors, draw_payoff, reduced
from levyhjb.model import Array, Box, Finite, Problem
from levyhjb.model.problem import Jumps

_FEW = (2, 3, 4, 5, 6, 8, 10)  # dimensions of a product, whose factors' errors add up


def convex(dice: Dice) -> Generated:
    """A payoff that is convex or concave in the prices, so that one end of the bands is optimal."""
    market, sign = draw_market(dice, independent=True), dice.pick(1, 1, -1)
    high = market.own
    low = high * several(dice, market.dimension, 0.5, 0.85)
    controls, discount = player(sign, Box(low, high)), np.exp(-market.rate * market.horizon)
    side = "highest" if sign > 0 else "lowest"
    if dice.pick(True, True, False):
        payoff = draw_extreme(dice, market, ("call", 1), ("put", -1), ("capped", -1))
        bend = -1 if payoff.name.startswith("capped") else 1
        exact = discount * payoff.mean(replace(market, own=high if sign == bend else low))
        problem = market.banded(terminal=payoff.terminal(market), **controls)
        return answered(market, problem, exact, f"{side} {payoff.name}")
    floor, cap = dice.between(80, 98), dice.pick(np.inf, dice.between(102, 125))

    def distance(x: Array) -> Array:
        prices = market.levels(x)
        return np.asarray(np.linalg.norm(prices - np.clip(prices, floor, cap), axis=-1))

    law = Law.of(replace(market, own=high if sign > 0 else low)).shifted(np.log(market.spots / 100))
    corners = np.full((market.dimension, 2), [floor / 100, cap / 100]).T
    exact = 100 * discount * law.of_distance(corners[0], corners[1], exponential=True)
    problem = market.banded(terminal=distance, **controls)
    return answered(market, problem, exact, f"{side} distance to a box")


def product(dice: Dice) -> Generated:
    """Two kinds of assets that jump alone. A product of positive solutions is a solution."""
    market = draw_market(dice, jumps=False, independent=True, dimensions=_FEW)
    d, sign, jumps = market.dimension, dice.pick(1, -1), dice.pick(True, True, False)
    kinds, highs, growths = np.arange(d) % 2, market.own[:2], market.growth[:2]
    lows = highs * several(dice, 2, 0.45, 0.8)
    market = replace(market, own=highs[kinds], growth=growths[kinds])
    name, factor = _draw_factor(dice, d, float(highs.mean() * np.sqrt(market.horizon)))
    crashes = [measures.Normal(dice.scale(0.1, 1), dice.between(-0.15, 0), 0.1) for _ in range(2)]

    def line(kind: int) -> Problem:
        growth = growths[kind]
        return Problem(
            horizon=market.horizon,
            drift=lambda t, y, u: growth - u**2 / 2,
            volatility=lambda t, y, u: u,
            jumps=Jumps(crashes[kind], compensate="none") if jumps else None,
            terminal=lambda y: factor(100 * np.exp(y)),
            **player(sign, Finite([lows[kind], highs[kind]])),
        )

    size = (lambda t, x, u, z: x * np.expm1(z)) if market.prices else None
    alone = Jumps(measures.Independent([crashes[kind] for kind in kinds]), size, compensate="none")
    problem = market.banded(
        discount=0.0,
        jumps=alone if jumps else None,
        terminal=lambda x: factor(market.levels(x)).prod(axis=-1),
        **player(sign, Box(lows[kinds], highs[kinds])),
    )
    starts = np.log(market.spots / 100)
    factors = [Factors(line(k), np.eye(d)[:, kinds == k], starts[kinds == k]) for k in range(2)]
    words = f"{'highest' if sign > 0 else 'lowest'} {name}" + ", jumps of their own" * jumps
    return reduced(market, problem, factors, words)


def wide_band(dice: Dice) -> Generated:
    """On a geometric mean with equal weights, all volatilities switch together."""
    market, sign = draw_market(dice, independent=True), dice.pick(1, -1)
    d, ratio = market.dimension, dice.scale(2.5, 8)
    high = 1.3 * market.own
    basket = Basket(market, np.full(d, 1 / d))
    name, payoff = draw_payoff(dice, basket.spread, "spread", "butterfly")
    growth, top = market.growth.mean(), float(np.sqrt(np.mean(high**2)))
    line = basket.line(
        drift=lambda t, y, u: growth - u**2 / 2,
        volatility=lambda t, y, u: u / np.sqrt(d),
        terminal=payoff,
        **player(sign, Finite([top / ratio, top])),
    )
    problem = market.banded(terminal=basket.lifted(payoff), **player(sign, Box(high / ratio, high)))
    side = "highest" if sign > 0 else "lowest"
    return basket.answered(problem, line, f"{side} {name}, volatilities 1 to {ratio:g}")


def _draw_factor(dice: Dice, d: int, spread: float) -> tuple[str, Callable[[Array], Array]]:
    """A function of one price, from 0 to 1, whose product over d prices is not often small."""
    gap, dip = spread * dice.between(0.8, 1.2) * np.sqrt(1 + np.log(d)), min(0.7, 2.5 / d)
    low, high, width = 100 * np.exp(-gap), 100 * np.exp(gap), 100 * spread * dice.between(0.7, 1.3)
    return dice.pick(
        ("digital on the minimum", lambda price: 1.0 * (price > low)),
        ("digital on the maximum", lambda price: 1.0 * (price < high)),
        ("butterflies", lambda price: 1 - dip * np.minimum(np.abs(price - 100) / width, 1)),
        ("spreads", lambda price: 1 - dip * np.clip(0.5 + (100 - price) / width, 0, 1)),
    )
