"""A put on the sum of two stocks whose log prices are Brownian motions on a gamma clock."""

import numpy as np
from scipy import special

from levyhjb_cases.common import Array, lognormal_minimum
from levyhjb_cases.numerics import NORMAL_REACH, ROUNDING, integral, normal_rule, panels, settled

_TAIL = 1e-17  # the clock's mass that is left out at each end
_LEAST_CLOCK = 1e-26  # in which a price moves by 1e-13 times its volatility
_TOLERANCES = 1e-11, 1e-6  # the least that rounding allows; the most at which rules are compared
_RULE_SIZES = [24 * 2**k for k in range(10)]
_BATCH = 64  # clocks that share a rule; only long ones need a large one
_STIRLING = 1e3  # the shape from which two terms of Stirling's series beat log Γ's rounding


def basket_put(
    logs: Array, theta: Array, sigma: Array, rho: float, nu: float, duration: float, tol: float
) -> tuple[float, float]:
    """E[(1 − Σ e^(logs + θG + σW(G)))⁺] and its error, where G has the variance nu·duration.

    Over a short time the clock G has hardly moved, but for a rare long jump. The put less its
    payoff is therefore integrated over log G, in which that jump is as wide as any other scale.
    """
    payoff = -float(np.expm1(min(special.logsumexp(logs), 0)))
    if duration == 0:
        return payoff, ROUNDING
    shape, tol = duration / nu, float(np.clip(tol, *_TOLERANCES))
    ends = nu * np.array([special.gammaincinv(shape, _TAIL), special.gammainccinv(shape, _TAIL)])
    low, high = np.log(np.maximum(ends, _LEAST_CLOCK) / duration)
    # Given the difference of the two noises, both stocks share what is left: Black's formula holds.
    apart = np.sqrt((sigma[0] - sigma[1]) ** 2 + 2 * (1 - rho) * sigma.prod())
    loadings = sigma * (sigma - rho * sigma[::-1]) * [1, -1] / apart
    common = sigma.prod() * np.sqrt((1 - rho) * (1 + rho)) / apart

    def given_clocks(w: Array) -> Array:
        """Against w = log(G / duration)."""
        clock = duration * np.exp(w)[:, None]
        density = np.exp(_log_peak(shape) - shape * (np.expm1(w) - w))

        def by_rule(size: int) -> Array:
            normals, weights = normal_rule(size, NORMAL_REACH)
            moves = np.sqrt(clock) * normals
            first, second = (logs[i] + theta[i] * clock + loadings[i] * moves for i in (0, 1))
            least = lognormal_minimum(np.logaddexp(first, second), common * np.sqrt(clock))
            return density * (1 - least @ weights - payoff)

        return settled(by_rule, _RULE_SIZES, tol / 4 / max(high - low, tol))[1]

    def integrand(w: Array) -> Array:
        batches = np.array_split(w, len(w) // _BATCH + 1)
        return np.concatenate([given_clocks(batch) for batch in batches])

    value, error = integral(integrand, panels(low, high, width=2, least=8), atol=tol / 4)
    stopped = sigma.max() * np.sqrt(_LEAST_CLOCK) + np.abs(theta).max() * _LEAST_CLOCK
    return payoff + value, error + tol / 4 + 2 * stopped


def _log_peak(shape: float) -> float:
    """log(aᵃ e⁻ᵃ / Γ(a)), the density of the logarithm of a gamma variable at its mode."""
    if shape < _STIRLING:
        return float(shape * (np.log(shape) - 1) - special.gammaln(shape))
    return float(np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3))
