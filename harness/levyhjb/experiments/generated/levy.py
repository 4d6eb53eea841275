"""Lévy processes by their cumulants, and expectations of payoffs by Fourier inversion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice
from levyhjb.model import Array
from levyhjb.model.measures.base import Measure

Transform = Callable[[Any], Any]

# The line Re w = −2 passes left of every pole, at −1 or beyond, and inside every tail, whose rates
# are 5 or more. The trapezoidal rule then errs by e^(−2π/0.2), and the slowest integrand, 1/|w|³,
# leaves about 1e-9 past the end.
_ABSCISSA, _STEP, _END = -2.0, 0.2, 1e5


@dataclass(frozen=True, eq=False)
class Levy:
    """A process from 0. `jumps(w)` is ∫ (e^(wz) − 1 − wz) ν(dz), so `mean` is E[Y₁]."""

    name: str
    mean: float
    volatility: float
    measure: Measure | None = None
    jumps: Transform = np.zeros_like

    def cumulant(self, w: Any) -> Any:
        """log E[e^(wY₁)]."""
        return self.mean * w + (self.volatility * w) ** 2 / 2 + self.jumps(w)


def normal_jumps(rate: float, mean: float, std: float) -> Transform:
    return lambda w: rate * (np.expm1(mean * w + (std * w) ** 2 / 2) - mean * w)


def exponential_jumps(rate: float, decay: float) -> Transform:
    """Upward for a positive decay, and downward for a negative one."""
    return lambda w: rate * w**2 / (decay * (decay - w))


def draw_levy(dice: Dice, diffusive: bool) -> Levy:
    """Unless `diffusive`, a process whose jumps smooth a payoff may have no Brownian part."""
    mean, sigma = dice.between(-0.1, 0.1), dice.between(0.08, 0.5)
    name = dice.pick("Brownian", "Brownian", "Merton", "Kou", "NIG", "CGMY")
    rate, up, down = dice.scale(0.1, 5), dice.between(6, 20), dice.between(6, 20)
    if name == "Merton":
        normal = rate, dice.between(-0.2, 0.1), dice.between(0.05, 0.25)
        return Levy(name, mean, sigma, measures.Normal(*normal), normal_jumps(*normal))
    if name == "Kou":
        p = dice.between(0, 1)
        rises, falls = exponential_jumps(rate * p, up), exponential_jumps(rate * (1 - p), -down)
        kou = measures.DoubleExponential(rate, p, up, down)
        return Levy(name, mean, sigma, kou, lambda w: rises(w) + falls(w))
    if name == "Brownian":
        return Levy(name, mean, sigma)
    sigma = sigma if diffusive else dice.pick(sigma, 0.0)
    if name == "NIG":
        delta, root = dice.scale(0.2, 1), np.sqrt(up * down)

        def nig(w: Any) -> Any:
            return delta * (root - np.sqrt((up - w) * (down + w)) - w * (down - up) / (2 * root))

        return Levy(name, mean, sigma, measures.NIG((up + down) / 2, (down - up) / 2, delta), nig)
    index = dice.pick(dice.between(0.6, 0.9), dice.between(1.1, 1.7))
    strength = dice.scale(0.2, 1) * (1 if index < 1 else 0.05)

    def cgmy(w: Any) -> Any:
        sides = (
            (decay - s) ** index - decay**index + index * s * decay ** (index - 1)
            for decay, s in ((up, w), (down, -w))
        )
        return strength * special.gamma(-index) * sum(sides)

    return Levy(name, mean, sigma, measures.CGMY(strength, down, up, index), cgmy)


class Law:
    """A measure on the line, known by its transform ∫ e^(wy) dμ(y)."""

    def __init__(self, transform: Transform, first_moment: float) -> None:
        self.transform, self.first_moment = transform, first_moment
        self._w = _ABSCISSA + 1j * np.arange(_STEP / 2, _END, _STEP)
        self._values = transform(self._w) * _STEP / np.pi

    @classmethod
    def at_time(cls, process: Levy, duration: float, factor: float) -> "Law":
        """That of Y after a duration, times a discount factor."""
        mean = factor * process.mean * duration
        return cls(lambda w: factor * np.exp(duration * process.cumulant(w)), mean)

    @classmethod
    def until(cls, process: Levy, horizon: float, discount: float) -> "Law":
        """The discounted time that Y spends in each place."""

        def transform(w: Any) -> Any:
            return np.expm1(horizon * (rate := process.cumulant(w) - discount)) / rate

        return cls(transform, process.mean * special.gammainc(2, discount * horizon) / discount**2)

    def below(self, level: float, power: float = 0.0) -> float:
        """The integral of e^(power y) over y < level."""
        return self._inverted(np.exp((power - self._w) * level) / (power - self._w))

    def shortfall(self, level: float) -> float:
        """The integral of (level − y)⁺."""
        return self._inverted(np.exp(-self._w * level) / self._w**2)

    def _inverted(self, payoff: Array) -> float:
        return float((payoff @ self._values).real)
