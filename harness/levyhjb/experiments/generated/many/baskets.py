"""Stopping, and control of the drift, the intensity or the discount, on one hidden basket."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.many.markets import Market, draw_market, player, several
from levyhjb.experiments.generated.many.reductions import (
    Basket,
    draw_basket,
    draw_payoff,
    draw_weights,
)
from levyhjb.model import Array, Box, Finite
from levyhjb.model.controls import Interval
from levyhjb.model.problem import Jumps

Function = Callable[[Array], Array]
_HARMFUL = {"put": 1, "call": -1, "spread": 1}  # the drift under which it pays to stop early


def bermudan(dice: Dice) -> Generated:
    return _option(dice, dated=True)


def american(dice: Dice) -> Generated:
    return _option(dice, dated=False)


def _option(dice: Dice, dated: bool) -> Generated:
    basket = draw_basket(dice, draw_market(dice))
    name, payoff = draw_payoff(dice, basket.spread, "put", "put", "call")
    basket = _drifting(dice, basket, _HARMFUL[name])
    words, flow = _draw_flow(dice, basket, dice.pick(0, 0, 1, -1))
    dates = _draw_dates(dice, market := basket.market, dated)
    data = [_data(lift, payoff, flow, "obstacle") | dates for lift in (basket.lifted, _same)]
    return basket.answered(market.problem(**data[0]), basket.line(**data[1]), name + words)


def exchange(dice: Dice) -> Generated:
    """The right to swap one geometric basket for another.

    In units of the second it is a call on their ratio, under the measure that this unit tilts.
    """
    market = draw_market(dice)
    first = dice.rng.permutation(market.dimension) < market.dimension // 2
    shares = draw_weights(dice, market.dimension)
    bought, sold = (shares * side / (shares @ side) for side in (first, ~first))
    basket = _drifting(dice, Basket(market, bought - sold), _HARMFUL["call"])
    market, strike = basket.market, 100 * np.exp(basket.spread * dice.between(-0.3, 0.3))
    dates = _draw_dates(dice, market, dice.pick(True, True, False))

    def swap(x: Array) -> Array:
        returns = market.returns(x)
        return np.maximum(100 * np.exp(returns @ bought) - strike * np.exp(returns @ sold), 0)

    growth, jumps = sold @ market.drift + sold @ market.covariance @ sold / 2, None
    if crashes := market.crashes:
        tilt, load = sold @ market.loads, basket.weights @ market.loads
        mean, std = crashes.mean, crashes.std
        count = crashes.intensity * np.exp(tilt * mean + (tilt * std) ** 2 / 2)
        tilted = measures.Normal(count, mean + tilt * std**2, std)
        jumps = Jumps(tilted, lambda t, y, u, z: load * z, compensate="none")
        growth += count - crashes.intensity
    line = basket.line(
        drift=basket.weights @ (market.drift + market.covariance @ sold),
        discount=market.rate - growth,
        jumps=jumps,
        **_data(_same, lambda y: np.maximum(100 * np.exp(y) - strike, 0), None, "obstacle"),
        **dates,
    )
    problem = market.problem(**_data(_same, swap, None, "obstacle"), **dates)
    return basket.answered(problem, line, _timing(dates), sold)


def ceiling(dice: Dice) -> Generated:
    """A debtor pays a coupon, and may settle early for a sum that rises with the index."""
    basket = draw_basket(dice, draw_market(dice))
    name, option = draw_payoff(dice, basket.spread, "put", "spread")
    basket = _drifting(dice, basket, _HARMFUL[name])
    market, face = basket.market, 100 * basket.spread * (2 if name == "put" else 1)
    coupon = market.rate * face * dice.between(0.9, 1.2)
    dates = _draw_dates(dice, market, dice.pick(True, False))
    sign = 1 if name == "spread" else -1
    terms: dict[str, Any] = {**dates, "reward": coupon}
    data = [
        _data(lift, lambda y: face + sign * option(y), None, "ceiling") | terms
        for lift in (basket.lifted, _same)
    ]
    kind = f"{_timing(dates)}, {name}"
    return basket.answered(market.problem(**data[0]), basket.line(**data[1]), kind)


def stopping_with_control(dice: Dice) -> Generated:
    """The holder steers each asset within a bound, or pushes them all at a quadratic cost."""
    basket = draw_basket(dice, draw_market(dice))
    name, payoff = draw_payoff(dice, basket.spread, "put", "call", "straddle", "straddle")
    basket = _drifting(dice, basket, _HARMFUL.get(name, 0))
    dates = _draw_dates(dice, market := basket.market, dice.pick(True, False))
    full, own = (_data(lift, payoff, None, "obstacle") | dates for lift in (basket.lifted, _same))
    speed = basket.spread / market.horizon * dice.between(0.15, 0.5)
    if name == "straddle":  # the steering switches at its strike, and a fee makes it pay to stop
        box, ends = _draw_bounds(dice, basket, speed)
        fee = -100 * (speed + basket.spread / market.horizon * dice.between(0.3, 0.6))
        problem = market.problem(_same, maximize=box, reward=fee, **full)
        line = basket.line(_same, maximize=ends, reward=fee, **own)
        return basket.answered(problem, line, f"{_timing(dates)} {name}, bang-bang")
    way = speed * np.sign(basket.weights) / np.abs(basket.weights).sum()
    price = 100 * speed * dice.between(0.15, 0.5)
    effort = {"maximize": Finite(np.linspace(-1, 1, 5)) if dates else Interval(-1, 1)}
    problem = market.problem(
        lambda u: u * way, reward=lambda t, x, u: -price * u[..., 0] ** 2, **effort, **full
    )
    line = basket.line(lambda u: u * speed, reward=lambda t, y, u: -price * u**2, **effort, **own)
    return basket.answered(problem, line, f"{_timing(dates)} {name}, costly effort")


def bang_bang(dice: Dice) -> Generated:
    basket = draw_basket(dice, market := draw_market(dice))
    name, payoff = draw_payoff(dice, basket.spread, "straddle", "strangle", "butterfly")
    sign, (words, flow) = dice.pick(1, -1), _draw_flow(dice, basket, dice.pick(0, 1))
    box, ends = _draw_bounds(dice, basket, basket.spread / market.horizon * dice.between(0.3, 1.2))
    problem = market.problem(_same, **player(sign, box), **_data(basket.lifted, payoff, flow))
    line = basket.line(_same, **player(sign, ends), **_data(_same, payoff, flow))
    return basket.answered(problem, line, f"{_side(sign)} {name}{words}")


def intensity(dice: Dice) -> Generated:
    """The rate of crashes lies in a band, and it may cost to move it from its usual level."""
    market = draw_market(dice, jumps=True)
    basket = Basket(market, draw_weights(dice, market.dimension))
    name, payoff = draw_payoff(dice, basket.spread, "straddle", "strangle", "butterfly")
    sign, band = dice.pick(1, -1), (dice.between(0, 0.6), dice.between(1.5, 3))
    full, own = (_data(lift, payoff, None) for lift in (basket.lifted, _same))
    if price := dice.pick(0.0, sign * dice.between(0.3, 2)):
        full["reward"] = lambda t, x, u: -price * (u[..., 0] - 1) ** 2
        own["reward"] = lambda t, y, u: -price * (u - 1) ** 2
    controls = Interval(*band) if price else Finite(band)
    jumps = market.jumps(lambda t, x, u: u[..., 0]), basket.jumps(lambda t, y, u: u)
    problem = market.problem(jumps=jumps[0], **player(sign, Interval(*band)), **full)
    line = basket.line(jumps=jumps[1], **player(sign, controls), **own)
    return basket.answered(problem, line, f"{_side(sign)} {name}" + ", at a cost" * bool(price))


def discount(dice: Dice) -> Generated:
    """A hedger who borrows at a higher rate than he lends, or a counterparty who may default."""
    market = draw_market(dice)
    basket = Basket(market, draw_weights(dice, market.dimension))
    funding, rate = dice.pick(True, False), market.rate
    names = ("spread", "straddle", "butterfly") if funding else ("collar",)
    name, payoff = draw_payoff(dice, basket.spread, *names)
    sign, band = 1 if funding else -1, (0.0, dice.between(0.03, 0.08 if funding else 0.3))
    ones = np.ones(market.dimension)
    problem = market.problem(
        (lambda u: u * ones) if funding else None,
        discount=lambda t, x, u: rate + u[..., 0],
        terminal=basket.lifted(payoff),
        **player(sign, dice.pick(Finite(band), Interval(*band))),
    )
    line = basket.line(
        _same if funding else None,
        discount=lambda t, y, u: rate + u,
        terminal=payoff,
        **player(sign, Finite(band)),
    )
    return basket.answered(problem, line, f"{name}, {'two rates' if funding else 'default risk'}")


def _same(given: Any) -> Any:
    return given


def _side(sign: int) -> str:
    return "highest" if sign > 0 else "lowest"


def _timing(dates: dict[str, Any]) -> str:
    return "Bermudan" if dates else "American"


def _data(
    lift: Callable[[Function], Function], payoff: Function, flow: Function | None, stop: str = ""
) -> dict[str, Any]:
    """The terminal value, the running reward, and the obstacle or ceiling that `stop` names."""
    paid, running = lift(payoff), flow and lift(flow)
    data: dict[str, Any] = {"terminal": paid} | ({stop: lambda t, x: paid(x)} if stop else {})
    return data | ({"reward": lambda t, x, u: running(x)} if running else {})


def _drifting(dice: Dice, basket: Basket, sign: int) -> Basket:
    """With yields that carry it this way in the mean, by about its spread."""
    market, weights = basket.market, basket.weights
    mean = weights @ market.drift
    if crashes := market.crashes:
        mean += crashes.intensity * crashes.mean * (weights @ market.loads)
    wanted = sign * basket.spread / market.horizon * dice.between(0.5, 1)
    growth = market.growth + (wanted - mean) * weights / (weights @ weights)
    return Basket(replace(market, growth=growth), weights)


def _draw_dates(dice: Dice, market: Market, dated: bool) -> dict[str, Any]:
    count = dice.pick(3, 4, 6, 9, 12, 24)
    return {"stopping_times": market.horizon * np.arange(1, count + 1) / count} if dated else {}


def _draw_flow(dice: Dice, basket: Basket, sign: int) -> tuple[str, Function | None]:
    """A running reward of this sign, which is highest where the basket started."""
    spread = basket.spread
    height = sign * 100 * spread / basket.market.horizon * dice.between(0.05, 0.25)
    if not sign:
        return "", None
    return ", running reward", lambda y: height / (1 + (y / spread) ** 2)


def _draw_bounds(dice: Dice, basket: Basket, speed: float) -> tuple[Box, Finite]:
    """Unequal bounds on the assets' drifts that give the basket this speed, and its two ends."""
    bounds = several(dice, len(basket.weights), 0.5, 1.5)
    bounds *= speed / (bounds @ np.abs(basket.weights))
    return Box(-bounds, bounds), Finite([-speed, speed])
