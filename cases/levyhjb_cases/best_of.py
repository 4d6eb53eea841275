"""Calls with a strike of one on the best of several like assets, which may crash together.

The state is the logarithms of the prices. The `steps` of a Bermudan call lead from now to each
date, and the last ends at expiry. Its value is that of holding it until the first date.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special, stats

from levyhjb_cases.common import Array, mean_relative_jump
from levyhjb_cases.dated import Line, reach
from levyhjb_cases.numerics import NORMAL_REACH, integral, panels, unsettled

_RARE = 1e-16  # the chance of the counts of crashes that are left out
_MOST_CRASHES = 1000
_MOST_NODES = 2**22  # of a mesh: some seconds' work
_FINENESS = 2.0  # nodes in a deviation of one step's diffusion, on the coarsest mesh
_USELESS = 1e-3  # an error, in strikes, that shows that the meshes do not converge


@dataclass(frozen=True)
class Assets:
    """Each has a Brownian motion of its own. A crash adds one normal mark to all log prices."""

    r: float
    q: float
    sigma: float
    intensity: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0

    @property
    def growth(self) -> float:
        """Of a price, between crashes."""
        return self.r - self.q - self.intensity * mean_relative_jump(self.jump_mean, self.jump_std)

    @property
    def drift(self) -> float:
        return self.growth - self.sigma**2 / 2

    def exponent(self, *tilts: Array) -> Array:
        """log E exp(Σ sᵢXᵢ) over a unit of time, with one tilt s for each asset."""
        s = sum(tilts, np.zeros(()))
        crashes = np.expm1(s * self.jump_mean + (s * self.jump_std) ** 2 / 2)
        own = self.sigma**2 / 2 * sum(tilt**2 for tilt in tilts)
        return self.drift * s + own + (self.intensity * crashes if self.intensity else 0)

    def counts(self, duration: float) -> Array:
        """The chances of 0, 1, 2, … crashes, as far as they matter to the mean of a price."""
        mean = self.intensity * duration
        tilted = mean * max(1, 1 + mean_relative_jump(self.jump_mean, self.jump_std))
        most = tilted + np.sqrt(-2 * tilted * np.log(_RARE)) - np.log(_RARE)  # Bernstein's bound
        if not most < _MOST_CRASHES:
            raise unsettled("too many counts of crashes matter")
        return stats.poisson.pmf(np.arange(int(most) if mean else 1), mean)


def payoff(best: Array) -> Array:
    return np.maximum(np.expm1(best), 0)


def european(assets: Assets, duration: float, x: Array) -> tuple[float, float]:
    """The value and its error: the maximum's density against a call on the crashes alone."""
    if duration == 0:
        return float(payoff(x.max())), 0.0
    spread, chances = assets.sigma * np.sqrt(duration), assets.counts(duration)
    means, n = x + assets.drift * duration, np.arange(len(chances))
    shifts, widths = n * assets.jump_mean, np.sqrt(n) * assets.jump_std

    def integrand(y: Array) -> Array:
        z, crashed = (y[:, None] - means) / spread, y[:, None] + shifts
        below = special.log_ndtr(z)
        density = np.exp(stats.norm.logpdf(z) - below + below.sum(axis=1, keepdims=True))
        scores = crashed / np.maximum(widths, _RARE)
        calls = np.exp(crashed + widths**2 / 2) * special.ndtr(scores + widths)
        return density.sum(axis=1) / spread * ((calls - special.ndtr(scores)) @ chances)

    low, high = means.max() + spread * np.array([-NORMAL_REACH, NORMAL_REACH + spread])
    kinks = np.clip(-shifts[widths == 0], low, high)
    value, error = integral(integrand, np.union1d(panels(low, high, spread), kinks), _RARE)
    discount = np.exp(-assets.r * duration)
    return discount * value, discount * (error + _RARE * len(x) * np.exp(x.max()))


def on_meshes(assets: Assets, steps: Sequence[float], x: Array, tol: float) -> tuple[Array, float]:
    """For one or two assets, by Fourier steps on meshes whose spacing halves.

    The kinks leave an error of second order. Those of exercise fall anywhere between the nodes, so
    the extrapolated value is given the whole change from the last mesh as its error.
    """
    duration = sum(steps)
    margin = reach(lambda s: np.maximum(assets.exponent(s), assets.exponent(s + 1)), duration)
    low, high = min(x.min(), 0) - margin, max(x.max(), 0) + margin
    spacing, results, error = assets.sigma * np.sqrt(min(steps)) / _FINENESS, [], np.inf
    while error > tol and ((high - low) / spacing) ** max(x.shape[1], 1.5) <= _MOST_NODES:
        results.append(_march(assets, steps, x, Line.covering(low, high, spacing)))
        spacing, changes = spacing / 2, np.abs(np.diff(results, axis=0)).max(axis=1)
        error = max(changes[-1], changes[-2] / 4) if len(changes) > 1 else np.inf
    if not error < _USELESS * max(1, np.exp(x.max())):
        raise unsettled("its paths spread too far, beside their diffusion between two dates")
    return results[-1] + (results[-1] - results[-2]) / 3, float(error)


def _march(assets: Assets, steps: Sequence[float], x: Array, line: Line) -> Array:
    d = x.shape[1]
    exercised = payoff(np.max(np.meshgrid(*[line.x] * d), axis=0))
    waves = [*[2j * np.pi * fft.fftfreq(line.size, line.spacing)] * (d - 1), line.waves]
    growth = assets.exponent(*np.meshgrid(*waves, indexing="ij", sparse=True)) - assets.r
    factors, values = {step: np.exp(step * growth) for step in set(steps)}, exercised
    for step in steps[::-1]:
        modes = factors[step] * fft.rfftn(values)
        values = np.maximum(fft.irfftn(modes, values.shape), exercised)
    if d == 1:
        return line.read(modes, x[:, 0])
    rows = np.exp(np.outer(x[:, 0] - line.x[0], waves[0])) @ modes / line.size
    return np.array([line.read(row, own[1:]).item() for row, own in zip(rows, x, strict=True)])
