"""The certainty-equivalent growth rate of an investor with power utility and a constant share π.

Jumps add the gain ∫ ((1 + π(e^z − 1))^γ − 1)/γ ν(dz) to that rate. Each function here gives the
gain and its error, from a density that is written out and shares no code with the solver's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from levyhjb import Reference
from levyhjb_cases.common import Array
from levyhjb_cases.numerics import NORMAL_REACH, ROUNDING, integral, panels, reference

Gain = Callable[[float], tuple[float, float]]

_LARGE = 40.0  # an exponent y beside whose e^y both 1 and y are lost in rounding
_TINY = 1e-17  # of the shortest scale: below it a jump's gain is its leading power
_FAR = 1e3  # of the longest scale: beyond it the density has underflowed
_SERIES = 1 / special.factorial(np.arange(15, 1, -1))  # of (e^y − 1 − y)/y², for |y| < 1/2


def log_return(share: Any, z: Any) -> Any:
    """log(1 + share (e^z − 1)), accurate for tiny jumps and for near-total losses alike."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        crash = np.logaddexp(np.log1p(-share), np.log(share) + z)
        return np.where(np.abs(z) < 1, np.log1p(share * np.expm1(z)), crash)


def growth_rate(mu: float, r: float, sigma: float, gamma: float, gain: Gain) -> Gain:
    """The whole rate and its error, as a function of the share."""

    def rate(share: float) -> tuple[float, float]:
        jumps, error = gain(share)
        terms = r, share * (mu - r), (gamma - 1) * (share * sigma) ** 2 / 2, jumps
        return sum(terms), error + ROUNDING * sum(map(abs, terms))

    return rate


def power_reference(
    gamma: float, horizon: float, best: Callable[[], tuple[Any, float, float]]
) -> Reference:
    """v = e^(γ(x + g(T − t)))/γ, where `best` gives the best control, its rate g and g's error."""

    def solution(t: float, x: Array) -> tuple[Array, Array]:
        left, (_, rate, error) = horizon - t, best()
        values = np.exp(gamma * (x[:, 0] + (rate * left if left else 0.0))) / gamma
        doubt = abs(gamma) * (error * left + ROUNDING * np.abs(x[:, 0])) + ROUNDING
        return values, np.abs(values) * np.expm1(np.minimum(doubt, _LARGE))

    return reference("closed form, up to one integral and one maximisation", solution)


def normal_gain(gamma: float, intensity: float, mean: float, std: float) -> Gain:
    """Utility tilts the normal density, and moves its mass by up to γ·std deviations."""

    def gain(share: float) -> tuple[float, float]:
        if not intensity:
            return 0.0, 0.0

        def integrand(n: Array) -> Array:
            weight = np.log(intensity) - (n * n + np.log(2 * np.pi)) / 2
            return weighted_expm1(gamma * log_return(share, mean + std * n), weight) / gamma

        low, high = sorted((0.0, gamma * std))
        return integral(integrand, panels(low - NORMAL_REACH, high + NORMAL_REACH))

    return gain


def exponential_gain(gamma: float, up: tuple[float, float], down: tuple[float, float]) -> Gain:
    """For Kou's jumps, with an intensity and a rate of decay on each side."""

    def side(share: float, sign: int, intensity: float, rate: float) -> tuple[float, float]:
        decay = _decay(share, gamma, sign, rate)
        if not intensity or not share:
            return 0.0, 0.0
        if decay <= 0:
            return np.sign(gamma) * np.inf, 0.0

        def integrand(log: Array) -> Array:
            z = np.exp(log)
            weight = np.log(intensity * rate) + log - rate * z
            return weighted_expm1(gamma * log_return(share, sign * z), weight) / gamma

        return integral(integrand, panels(np.log(_TINY / rate), np.log(_reach(gamma, decay))))

    return lambda share: _total([side(share, 1, *up), side(share, -1, *down)])


def tempered_gain(
    gamma: float, scale: float, index: float, rates: tuple[float, float], largest: float = np.inf
) -> Gain:
    """For the density scale·e^(−rate |z|)/|z|^(1+index), compensated by the return π(e^z − 1).

    `rates` are those of the upward and of the downward jumps. With the log return m, the integrand
    is (e^(γm) − 1 − γm)/γ − (e^m − 1 − m). For γ = 0 the first part vanishes.
    """
    least = _TINY * min(largest, 1 / (1 + abs(gamma) + max(rates)))

    def part(share: float, power: float, sign: int, rate: float) -> tuple[float, float]:
        decay = _decay(share, power, sign, rate)
        if not (scale and share and power):
            return 0.0, 0.0
        if decay <= 0 and largest == np.inf:
            return np.sign(power) * np.inf, 0.0

        def integrand(log: Array) -> Array:
            z = np.exp(log)
            weight = np.log(scale) - index * log - rate * z
            return _weighted_excess(power * log_return(share, sign * z), weight) / power

        end = largest if largest < np.inf else _reach(abs(power) + abs(index), decay)
        value, error = integral(integrand, panels(np.log(least), np.log(end)))
        near = scale * power * share**2 / 2 * least ** (2 - index) / (2 - index)
        return value + near, error + ROUNDING * abs(near)

    def gain(share: float) -> tuple[float, float]:
        sides = list(zip((1, -1), rates, strict=True))
        utility, error = _total([part(share, gamma, *side) for side in sides])
        linear, other = _total([part(share, 1.0, *side) for side in sides])
        return utility - linear, error + other

    return gain


def _decay(share: float, power: float, sign: int, rate: float) -> float:
    """The rate at which a tail falls, once weighed by a power of wealth. Cash bounds a loss."""
    return rate - max(sign * power, 0) if sign > 0 or share == 1 else rate


def _reach(powers: float, decay: float) -> float:
    return _FAR * (1 + abs(powers)) / decay


def _total(parts: list[tuple[float, float]]) -> tuple[float, float]:
    return sum(value for value, _ in parts), sum(error for _, error in parts)


def weighted_expm1(y: Array, log_weight: Array) -> Array:
    """(e^y − 1) e^log_weight, which overflows only if the product does."""
    return np.expm1(np.minimum(y, _LARGE)) * np.exp(log_weight + np.maximum(y - _LARGE, 0))


def _weighted_excess(y: Array, log_weight: Array) -> Array:
    """(e^y − 1 − y) e^log_weight, without cancellation near zero."""
    small, capped = np.clip(y, -0.5, 0.5), np.minimum(y, _LARGE)
    excess = np.where(y == small, small**2 * np.polyval(_SERIES, small), np.expm1(capped) - capped)
    return excess * np.exp(log_weight + (y - capped))
