"""Diffusions whose coefficients are constant between a few interfaces.

After a Laplace transform in time the equation is solved in each layer by exponentials, and the
layers join with a continuous slope. Talbot's contour inverts the transform, with the parameters of
Weideman (2006).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.model import Array, Finite, Problem
from levyhjb.model.controls import Interval

_NODES = 32  # on the contour; its error falls by a factor of 3.9 with each


@dataclass(frozen=True, eq=False)
class Layers:
    """Each array has an entry for each layer. The terminal value is height + slope·y."""

    interfaces: Array
    volatility: Array
    drift: Array
    discount: Array
    reward: Array
    height: Array
    slope: Array

    def value(self, horizon: float, y: float) -> float:
        angles = (np.arange(_NODES // 2) + 0.5) * 2 * np.pi / _NODES
        a, b, c, d = 0.5017, 0.6407, 0.6122, 0.2645
        path = _NODES * (a * angles / np.tan(b * angles) - c + 1j * d * angles)
        speed = a / np.tan(b * angles) - a * b * angles / np.sin(b * angles) ** 2 + 1j * d
        transforms = [self._transform(s, y) for s in path / horizon]
        return float(2 / horizon * (np.exp(path) * speed @ transforms).imag)

    def profile(self, values: Array) -> Callable[[Array], Array]:
        return lambda y: values[np.searchsorted(self.interfaces, y)]

    def terminal(self, y: Array) -> Array:
        return self.profile(self.height)(y) + self.profile(self.slope)(y) * y

    def _transform(self, s: complex, y: float) -> complex:
        """The solution at y of ½ a V″ + b V′ − (s + c) V + g + k/s = 0."""
        count, rate, variance = len(self.interfaces), s + self.discount, self.volatility**2
        root = np.sqrt(self.drift**2 + 2 * variance * rate)
        slope = self.slope / rate
        height = (self.height + self.reward / s + self.drift * slope) / rate

        def jet(layer: int, y: float) -> Array:
            """V and V′, by the weights of two waves that decay from each interface, and then 1."""
            terms = np.zeros((2, 2 * count + 1), complex)
            terms[:, -1] = height[layer] + slope[layer] * y, slope[layer]
            for interface, sign in ((layer - 1, -1), (layer, 1)):
                if 0 <= interface < count:
                    power = (sign * root[layer] - self.drift[layer]) / variance[layer]
                    wave = np.exp(power * (y - self.interfaces[interface]))
                    terms[:, 2 * interface + (sign < 0)] = wave, power * wave
            return terms

        gaps = np.vstack([jet(i, at) - jet(i + 1, at) for i, at in enumerate(self.interfaces)])
        weights = np.append(np.linalg.solve(gaps[:, :-1], -gaps[:, -1]), 1)
        return jet(int(np.searchsorted(self.interfaces, y)), y)[0] @ weights


def broken(dice: Dice) -> Generated:
    """One or two of the coefficients jump, at one to three places."""
    horizon, sigma = dice.scale(0.1, 4), dice.between(0.15, 0.5)
    spread, count = sigma * np.sqrt(horizon), dice.pick(1, 1, 2, 3)
    places = [dice.pick(0.0, *[dice.between(-1.5, 1.5)] * 5) for _ in range(count)]
    layers = _uniform(dice, np.multiply(spread, places), sigma, spread)
    ranges = {
        "volatility": (sigma / 2, 2 * sigma),
        "drift": (-spread / horizon, spread / horizon),
        "discount": (0, 2 / horizon),
        "reward": (-spread / horizon, spread / horizon),
    }
    names = sorted({dice.pick(*ranges), dice.pick(*ranges)})
    regions = np.searchsorted(np.sort(places) * spread, np.append(layers.interfaces, np.inf))
    for name in names:
        values = np.array([dice.between(*ranges[name]) for _ in range(count + 1)])
        layers = replace(layers, **{name: values[regions]})
    return _seen(dice, layers, horizon, spread, " and ".join(names))


def barrier(dice: Dice) -> Generated:
    """Beyond one or two barriers the discount is from 100 to 100,000,000 over the horizon."""
    horizon, sigma = dice.scale(0.1, 4), dice.between(0.15, 0.5)
    spread, killing = sigma * np.sqrt(horizon), dice.scale(1e2, 1e8) / horizon
    low, high = -spread * dice.scale(0.05, 1.5), spread * dice.pick(np.inf, dice.between(1, 2.5))
    layers = _uniform(dice, np.array([low, high][: 1 + np.isfinite(high).sum()]), sigma, spread)
    ends = np.append(layers.interfaces, np.inf)
    layers = replace(layers, discount=layers.discount + killing * ((ends <= low) | (ends > high)))
    kind = "two barriers" if np.isfinite(high) else "one barrier"
    return _seen(dice, layers, horizon, spread, kind, 1e-4)


def bang_bang(dice: Dice) -> Generated:
    """By symmetry the optimal control switches at one place, which makes two layers."""
    horizon, sigma = dice.scale(0.1, 4), dice.between(0.15, 0.5)
    spread = sigma * np.sqrt(horizon)
    place, one = spread * dice.pick(0.0, *[dice.between(-1, 1)] * 3), np.ones(2)
    sides, discount = np.array([-1.0, 1.0]), dice.between(0, 0.1)
    layers = Layers(np.array([place]), sigma * one, 0 * one, discount * one, *[0 * one] * 3)
    data: dict[str, Any]
    if dice.pick(True, False):
        push, unit = spread / horizon * dice.scale(0.2, 2), spread
        layers = replace(layers, drift=-push * sides, height=-place * sides, slope=sides)
        controls = dice.pick(Finite([-push, push]), Interval(-push, push))
        data = {"minimize": controls, "drift": lambda t, x, u: u, "volatility": sigma}
        kind = "the drift, towards a target"
    else:
        band, unit = np.array([sigma, sigma * dice.between(0.3, 0.9)]), 1.0
        layers = replace(layers, volatility=band, height=np.array([0.0, 1.0]))
        data = {"maximize": Finite(band), "volatility": lambda t, x, u: u}
        kind = "the volatility, under a digital"
    problem = Problem(horizon=horizon, discount=discount, terminal=layers.terminal, **data)
    exact = layers.value(horizon, 0.0)
    return Generated(problem, 0.0, exact, dice.tolerance(exact, unit, 1e-4, 1e-2), kind)


def _uniform(dice: Dice, places: Array, sigma: float, spread: float) -> Layers:
    """Layers that differ only in a call, a put or a digital, whose strike is one more interface."""
    strike = spread * dice.between(-0.8, 0.8)
    interfaces = np.unique(np.append(places, strike))
    one, above = np.ones(len(interfaces) + 1), 1.0 * (np.append(interfaces, np.inf) > strike)
    slope = dice.pick(above, above - 1, 0 * above)
    height = -strike * slope if slope.any() else spread * above
    drift, discount = dice.between(-0.1, 0.1), dice.between(0, 0.1)
    return Layers(interfaces, sigma * one, drift * one, discount * one, 0 * one, height, slope)


def _seen(
    dice: Dice, layers: Layers, horizon: float, spread: float, kind: str, tightest: float = 1e-5
) -> Generated:
    """The problem in y itself, in a moving frame, or in a variable whose curvature jumps."""
    view = dice.pick("as it is", "as it is", "moving", "bent")
    speed = (view == "moving") * spread / horizon * dice.between(-1, 1)
    knee, bend = spread * dice.between(0, 1), (view == "bent") * dice.scale(0.3, 3) / spread

    def stretch(x: Array) -> Array:
        """dx/dy, for x = y + ½ bend ((y − knee)⁺)²."""
        return np.sqrt(1 + 2 * bend * np.maximum(x - knee, 0))

    def position(t: float, x: Array) -> Array:
        return np.minimum(x, knee) + (stretch(x) - 1) / bend if bend else x - speed * t

    def coefficient(function: Callable[[Array], Array]) -> Any:
        if np.ptp(function(np.append(layers.interfaces, np.inf))) == 0:
            return float(function(layers.interfaces)[0])
        if speed:
            return lambda t, x, u: function(position(t, x))
        return lambda t, x, u: function(position(0.0, x))

    drift, volatility = layers.profile(layers.drift + speed), layers.profile(layers.volatility)

    def bent_drift(t: float, x: Array, u: Array) -> Array:
        y = position(0.0, x)
        return stretch(x) * drift(y) + bend * (x > knee) * volatility(y) ** 2 / 2

    def bent_volatility(t: float, x: Array, u: Array) -> Array:
        return stretch(x) * volatility(position(0.0, x))

    problem = Problem(
        horizon=horizon,
        drift=bent_drift if bend else coefficient(drift),
        volatility=bent_volatility if bend else coefficient(volatility),
        discount=coefficient(layers.profile(layers.discount)),
        reward=coefficient(layers.profile(layers.reward)),
        terminal=lambda x: layers.terminal(position(horizon, x)),
    )
    exact = layers.value(horizon, 0.0)
    return Generated(
        problem, 0.0, exact, dice.tolerance(exact, spread, tightest), f"{kind}, {view}"
    )
