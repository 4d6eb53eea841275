"""Assets with unequal volatilities, correlations and common jumps, and two ways to state them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice
from levyhjb.model import Array, Problem
from levyhjb.model.problem import Jumps

DIMENSIONS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20)
_LEAST_PRICE = 1e-12  # what people put under a logarithm, in case a price is not positive


@dataclass(frozen=True, eq=False)
class Market:
    """The log returns are drift·t + axes·(own·W) + loads·C, for independent Brownian motions W.

    `axes` is a rotation. The common factor C has the volatility `common`, and jumps by the measure
    `crashes`. `growth` is that of the prices between jumps. The state is the prices, or their
    logarithms.
    """

    horizon: float
    rate: float
    spots: Array
    growth: Array
    own: Array
    axes: Array
    loads: Array
    common: float
    crashes: measures.Normal | None
    prices: bool

    @property
    def dimension(self) -> int:
        return len(self.spots)

    @cached_property
    def covariance(self) -> Array:
        shared = self.common**2 * np.outer(self.loads, self.loads)
        return self.axes * self.own**2 @ self.axes.T + shared

    @property
    def drift(self) -> Array:
        return self.growth - self.covariance.diagonal() / 2

    @property
    def correlated(self) -> bool:
        return bool(np.count_nonzero(self.covariance) > self.dimension)

    @property
    def at(self) -> list[float]:
        return list((self.spots if self.prices else np.log(self.spots)).tolist())

    @property
    def words(self) -> str:
        state = "prices" if self.prices else "logarithms"
        extras = ", correlated" * self.correlated + ", jumps" * bool(self.crashes)
        return f"{self.dimension} {state}{extras}"

    def levels(self, x: Array) -> Array:
        """The prices at these states."""
        return x if self.prices else np.exp(x)

    def returns(self, x: Array) -> Array:
        """The log returns since the start, at these states."""
        return (np.log(np.maximum(x, _LEAST_PRICE)) if self.prices else x) - np.log(self.spots)

    def jumps(self, intensity: Any = 1.0) -> Jumps | None:
        loads = self.loads
        relative, added = (lambda t, x, u, z: x * np.expm1(loads * z)), lambda t, x, u, z: loads * z
        size = relative if self.prices else added
        return Jumps(self.crashes, size, intensity, "none") if self.crashes else None

    def problem(self, push: Callable[[Array], Array] | None = None, **rest: Any) -> Problem:
        """`push(u)` is what the control adds to the rates of growth."""
        root = np.linalg.cholesky(self.covariance)
        noise = root if self.correlated else root.diagonal().copy()
        growth, drift = self.growth, self.drift
        dynamics: dict[str, Any] = {
            "drift": (lambda t, x, u: drift + push(u)) if push else drift,
            "volatility": noise,
        }
        if self.prices:
            dynamics = {
                "drift": (lambda t, x, u: x * (growth + push(u)))
                if push
                else (lambda t, x, u: x * growth),
                "volatility": (lambda t, x, u: x[..., None] * noise)
                if self.correlated
                else (lambda t, x, u: x * noise),
            }
        usual: dict[str, Any] = {"discount": self.rate, "jumps": self.jumps()}
        return Problem(dimension=self.dimension, horizon=self.horizon, **(dynamics | usual | rest))

    def banded(self, **rest: Any) -> Problem:
        """Independent assets, whose volatilities are the control."""
        growth = self.growth
        if self.prices:
            return self.problem(volatility=lambda t, x, u: u * x, **rest)
        return self.problem(
            drift=lambda t, x, u: growth - u**2 / 2, volatility=lambda t, x, u: u, **rest
        )


def several(dice: Dice, count: int, low: float, high: float) -> Array:
    return np.array([dice.between(low, high) for _ in range(count)])


def draw_market(
    dice: Dice,
    jumps: bool | None = None,
    rotated: bool | None = None,
    independent: bool = False,
    dimensions: tuple[int, ...] = DIMENSIONS,
) -> Market:
    """What is left as None is drawn. Each price grows in the mean at the rate less its yield."""
    d, prices = dice.pick(*dimensions), dice.pick(True, False)
    jumps = dice.pick(True, False) if jumps is None else jumps
    rotated = dice.pick(True, False, False) if rotated is None else rotated
    rate, loads = dice.between(0.02, 0.08), several(dice, d, 0.6, 1.4)
    growth, crashes = rate - several(dice, d, 0, 0.08), None
    if jumps:
        count, mean, std = dice.scale(0.2, 2), dice.between(-0.2, 0.03), dice.between(0.04, 0.15)
        crashes = measures.Normal(count, mean, std)
        growth -= count * np.expm1(loads * mean + (loads * std) ** 2 / 2)
    turned = rotated and not independent
    return Market(
        horizon=dice.pick(0.5, 1.0, 1.0, 2.0, 3.0),
        rate=rate,
        spots=dice.pick(np.full(d, 100.0), several(dice, d, 85, 115)),
        growth=growth,
        own=several(dice, d, 0.12, 0.4),
        axes=np.linalg.qr(dice.rng.standard_normal((d, d)))[0] if turned else np.eye(d),
        loads=loads,
        common=0.0 if independent else dice.pick(0.0, *[dice.between(0.08, 0.2)] * 2),
        crashes=crashes,
        prices=prices,
    )


def player(sign: int, controls: Any) -> dict[str, Any]:
    """The arguments of a problem whose one player maximises if the sign is positive."""
    return {"maximize" if sign > 0 else "minimize": controls}
