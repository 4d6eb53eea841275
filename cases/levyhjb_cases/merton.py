"""European prices under normal jumps: Black's formula for each count of jumps (Merton, 1976)."""

import numpy as np
from scipy import stats

from levyhjb_cases.common import Array, lognormal_minimum
from levyhjb_cases.numerics import ROUNDING, unsettled

_DEPTH = 40.0  # counts in a tail of mass e^(−40) are left out
_MOST_JUMPS = 1e8  # on average; it takes 200,000 terms


def poisson_minimum(
    intensity: float,
    jump_mean: float,
    jump_std: float,
    drift: float,
    variance: float,
    duration: float,
    moneyness: Array,
) -> tuple[Array, float]:
    """E[min(e^(moneyness + X), 1)] and its error, for a Brownian motion X with normal jumps."""
    jumps = intensity * duration
    if jumps > _MOST_JUMPS:
        raise unsettled("too many counts of jumps matter")
    reach = np.sqrt(2 * jumps * _DEPTH) + _DEPTH  # Bernstein's bound on a Poisson tail
    counts = np.arange(int(max(jumps - reach, 0)), int(jumps + reach) + 1)
    chances = stats.poisson.pmf(counts, jumps)
    means = drift * duration + counts * jump_mean
    spreads = np.sqrt(variance * duration + counts * jump_std**2)
    values = np.array([lognormal_minimum(k + means, spreads) @ chances for k in moneyness])
    # A chance is the exponential of a difference of terms of size n log n.
    lost = 1 + jumps * np.log(2 + jumps) + abs(drift * duration) + jumps * abs(jump_mean)
    return values, float(ROUNDING * lost * values.max() + 2 * np.exp(-_DEPTH))
