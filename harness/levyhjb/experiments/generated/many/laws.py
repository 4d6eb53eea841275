"""Maxima and distances of coordinates that are independent and normal, given a common factor.

The trapezoidal rule takes the factor, and the logarithms of distances and of Laplace's variable.
It is exponentially accurate on these smooth integrands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from levyhjb.experiments.generated.many.markets import Market
from levyhjb.model import Array

ACCURACY = 1e-6  # of these integrals, as a share of their value
_REACH = 8.0  # deviations of a normal
_RARE = 1e-13  # a chance that is left out
_COUNTS = np.arange(50)  # of jumps, of which at most 6 are expected
_GAP = 0.7  # between the factor's nodes, in the least deviation that they must resolve
_GAUSS = np.polynomial.legendre.leggauss(8)
_DISTANCES = np.exp(np.arange(-24, 5, 0.05))  # from an edge, in units of a typical one
_LAPLACE = np.exp(np.arange(-36, 36, 0.1))


@dataclass(frozen=True, eq=False)
class Law:
    """A mixture of normal vectors with independent components: `means` is (chances, d)."""

    chances: Array
    means: Array
    deviations: Array

    @classmethod
    def of(cls, market: Market) -> "Law":
        """That of the log returns at the horizon, along the market's own axes."""
        duration, loads = market.horizon, market.loads @ market.axes
        deviations = market.own * np.sqrt(duration)
        crashes = market.crashes
        rate, mean, std = (crashes.intensity, crashes.mean, crashes.std) if crashes else (0, 0, 0)
        counts = _COUNTS[stats.poisson.pmf(_COUNTS, rate * duration) > _RARE]
        odds, shifts = stats.poisson.pmf(counts, rate * duration), counts * mean
        spreads = np.sqrt(market.common**2 * duration + counts * std**2)
        widths = 1 / np.linalg.norm(loads / deviations), *spreads[spreads > 0]
        gap, end = _GAP * min(widths), (np.abs(shifts) + _REACH * spreads).max()
        nodes = gap * np.arange(-(end // gap), end // gap + 1)
        shapes = np.exp(-(((nodes[:, None] - shifts) / np.maximum(spreads, _RARE)) ** 2) / 2)
        chances = shapes / shapes.sum(axis=0) @ odds
        means = duration * market.drift @ market.axes + np.outer(nodes, loads)
        return cls(chances[chances > _RARE], means[chances > _RARE], deviations)

    def shifted(self, by: Array) -> "Law":
        return replace(self, means=self.means + by)

    def of_extreme(self, sign: int, function: Callable[[Array], Array], kinks: Array) -> float:
        """The mean of a function of the maximum, or of the minimum if the sign is negative."""
        means, width = sign * self.means, self.deviations.min()
        tops, reach = means.max(axis=1), _REACH * self.deviations.max()
        edges = np.union1d(np.arange(tops.min() - reach, tops.max() + reach, width), sign * kinks)
        halves = np.diff(edges)[:, None] / 2
        y, weights = (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), halves * _GAUSS[1]
        density = np.zeros(len(y))
        for chance, own, top in zip(self.chances, means, tops, strict=True):
            near = np.abs(y - top) < reach
            z = (y[near, None] - own) / self.deviations
            below = special.log_ndtr(z)
            each = np.exp(below.sum(axis=1, keepdims=True) - below - z**2 / 2) / self.deviations
            density[near] += chance * each.sum(axis=1) / np.sqrt(2 * np.pi)
        return float(weights.ravel() * density @ function(sign * y))

    def of_distance(self, low: Array, high: Array, exponential: bool = False) -> float:
        """The mean distance to a box, by √q = ∫ (1 − e^(−sq)) s^(−3/2) ds / 2√π.

        If `exponential`, it is the distance of the coordinates' exponentials.
        """
        s = _LAPLACE[::4]
        kept = self._laplace(s, low, high, exponential)
        return float((1 - kept) @ s**-0.5 * np.log(s[1] / s[0]) / (2 * np.sqrt(np.pi)))

    def of_power(self, low: Array, high: Array, unit: float, power: float) -> float:
        """The mean of (1 + q/unit²)^(−power), for q the squared distance to a box.

        That is the mean of e^(−sq/unit²) over a gamma distributed s.
        """
        s = _LAPLACE
        weights = np.exp(power * np.log(s) - s - special.gammaln(power)) * np.log(s[1] / s[0])
        return float(weights @ self._laplace(s / unit**2, low, high, False))

    def _laplace(self, s: Array, low: Array, high: Array, exponential: bool) -> Array:
        """The mean of e^(−sq), which is a product over the coordinates once the factor is given."""
        r, product = _DISTANCES, np.ones((len(self.chances), len(s)))
        damping = np.exp(-np.outer(r**2, s))
        for means, deviation, ends in zip(
            self.means.T, self.deviations, np.transpose([low, high]), strict=True
        ):
            places = ends[:, None] + np.outer([-1, 1], r)
            slopes = np.ones(places.shape)
            if exponential:
                places = np.maximum(places, _RARE)
                slopes, places, ends = 1 / places, np.log(places), np.log(np.maximum(ends, _RARE))
            densities = stats.norm.pdf(places, means[:, None, None], deviation) * slopes
            outside = densities.sum(axis=1) * r * np.log(r[1] / r[0])
            inside = np.diff(stats.norm.cdf(ends, means[:, None], deviation))
            product *= (inside + outside @ damping) / (inside + outside.sum(axis=1, keepdims=True))
        return np.asarray(self.chances @ product / self.chances.sum())
