"""European prices from a characteristic exponent, by the Fourier integral of Lewis (2001)."""

from collections.abc import Callable

import numpy as np

from levyhjb_cases.common import Array
from levyhjb_cases.numerics import unsettled

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_MOST_PANELS = 500_000  # about a gigabyte of terms
_ENDS = np.array([1.4, 1.2, 1])  # of the coarse integrals, over the last frequency alive


def expected_minimum(
    exponent: Callable[[Array], Array], duration: float, moneyness: Array
) -> tuple[Array, float]:
    """E[min(e^(moneyness + X), 1)] and its error, where E[e^(sX)] = e^(duration · exponent(s)).

    The characteristic function must fall steadily with the frequency, for its end is found by
    sampling. That of jumps with nearly one size does not: it comes back in narrow peaks.
    """
    if duration == 0:
        return np.exp(np.minimum(moneyness, 0)), 0.0
    trial = np.geomspace(8, 1e5, 200)
    logs = duration * exponent(0.5 + 1j * trial)
    alive = np.flatnonzero(logs.real - np.log(trial) > -36)
    last = min(alive[-1] + 1, len(trial) - 1) if len(alive) else 0
    turning = np.abs(np.diff(logs[: last + 2].imag) / np.diff(trial[: last + 2])).max()
    width = 10 / (np.abs(moneyness).max() + turning + 1)
    if not 2 * trial[last] / width < _MOST_PANELS:
        raise unsettled("its Fourier integral oscillates too fast")

    def integrals(ends: Array, width: float) -> Array:
        end = ends.max()
        near = np.geomspace(0.1, 8, 12)
        edges = np.union1d(np.append(near, np.arange(0, end, width)), [end])
        half = np.diff(edges)[:, None] / 2
        u = (edges[:-1, None] + half * (1 + _POINTS)).ravel()
        terms = (half * _WEIGHTS).ravel() * np.exp(duration * exponent(0.5 + 1j * u))
        terms /= np.pi * (u * u + 0.25)
        tapers = np.exp(-36 * (u / ends[:, None]) ** 24)  # a sharp end would leave an oscillation
        waves = (np.exp(k / 2) * (np.exp(1j * k * u) * terms).real for k in moneyness)
        return np.array([tapers @ wave for wave in waves])

    # The remainder changes sign as the end moves, so one pair of ends can agree by chance.
    fine = integrals(2 * trial[last, None], width)
    coarse = integrals(trial[last] * _ENDS, 1.5 * width)
    return fine[:, 0], float(2 * np.abs(fine - coarse).max() + 1e-14 * np.exp(moneyness.max() / 2))
