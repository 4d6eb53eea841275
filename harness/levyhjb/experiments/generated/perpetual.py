"""American options with so long a horizon that they are worth their perpetual value.

Jumps lead away from the exercise region, so the price S never overshoots its edge. The value is
then the payoff at the edge times (S / edge)^β, where β solves cumulant(β) = discount.
"""

from typing import Any

import numpy as np
from scipy import optimize

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.levy import Levy, exponential_jumps
from levyhjb.model import Array, Problem
from levyhjb.model.problem import Jumps


def option(dice: Dice) -> Generated:
    kind = dice.pick("put", "put", "call", "capped call", "one-touch")
    side = 1 if "call" in kind else -1  # on which the holder exercises
    discount, sigma, strike = dice.between(0.04, 0.15), dice.between(0.15, 0.4), dice.pick(1, 100)
    growth = dice.between(-0.05, 0) if side > 0 else dice.pick(discount, dice.between(0, discount))
    rate, decay = dice.pick(0.0, 0.0, dice.scale(0.1, 1)), dice.between(6, 20)
    jumps = exponential_jumps(rate, -side * decay)
    process = Levy("", growth - sigma**2 / 2 - jumps(1.0), sigma, None, jumps)
    power = optimize.brentq(lambda w: process.cumulant(w) - discount, 0, side * 100, xtol=1e-14)
    edge, cap = strike * power / (power - 1), np.inf
    if kind == "capped call":
        cap = (edge - strike) * dice.between(0.3, 0.9)
        edge = strike + cap
    edge = strike if kind == "one-touch" else edge
    spot = edge * np.exp(-side * dice.scale(0.02, 0.6))

    def payoff(price: Any) -> Any:
        if kind == "one-touch":
            return 1.0 * strike * (price <= strike)
        return np.clip(side * (price - strike), 0, cap)

    exact = float(payoff(edge) * (spot / edge) ** power)
    tol = dice.tolerance(exact, payoff(edge))
    doubt = tol / 100
    # A holder who has not yet exercised at T loses at most the discounted payoff at the edge.
    horizon = float(np.ceil(np.log(payoff(edge) / doubt) / discount))
    measure = measures.DoubleExponential(rate, (1 - side) / 2, decay, decay)
    data: dict[str, Any] = {"drift": process.mean, "volatility": sigma}
    size, logarithmic = None, dice.pick(True, False)
    if not logarithmic:
        data = {"drift": lambda t, x, u: growth * x, "volatility": lambda t, x, u: sigma * x}
        size = _proportional

    def terminal(x: Array) -> Array:
        return payoff(np.exp(x) if logarithmic else x)

    problem = Problem(
        horizon=horizon,
        discount=discount,
        terminal=terminal,
        obstacle=lambda t, x: terminal(x),
        jumps=Jumps(measure, size, compensate="full") if rate else None,
        **data,
    )
    words = f"{kind}, in the {'logarithm' if logarithmic else 'price'}{', jumps' * bool(rate)}"
    return Generated(
        problem, float(np.log(spot) if logarithmic else spot), exact, tol, words, doubt
    )


def _proportional(t: float, x: Array, u: Array, z: Array) -> Array:
    return x * np.expm1(z)
