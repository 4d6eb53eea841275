"""European prices from a characteristic exponent, by the Fourier integral of Lewis (2001)."""

from collections.abc import Callable

import numpy as np

from levyhjb_cases.common import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def expected_minimum(
    exponent: Callable[[Array], Array], duration: float, moneyness: Array
) -> tuple[Array, float]:
    """E[min(e^(moneyness + X), 1)] and its error, where E[e^(sX)] = e^(duration · exponent(s))."""
    if duration == 0:
        return np.exp(np.minimum(moneyness, 0)), 0.0
    trial = np.geomspace(8, 1e5, 200)
    logs = duration * exponent(0.5 + 1j * trial)
    alive = np.flatnonzero(logs.real - np.log(trial) > -36)
    last = min(alive[-1] + 1, len(trial) - 1) if len(alive) else 0
    turning = np.abs(np.diff(logs[: last + 2].imag) / np.diff(trial[: last + 2])).max()
    width = 10 / (np.abs(moneyness).max() + turning + 1)

    def integral(end: float, width: float) -> Array:
        near = np.geomspace(0.1, 8, 12)
        edges = np.union1d(np.append(near, np.arange(0, end, width)), [end])
        half = np.diff(edges)[:, None] / 2
        u = (edges[:-1, None] + half * (1 + _POINTS)).ravel()
        taper = np.exp(-36 * (u / end) ** 24)  # a sharp end would leave an oscillating remainder
        terms = (half * _WEIGHTS).ravel() * taper * np.exp(duration * exponent(0.5 + 1j * u))
        terms /= np.pi * (u * u + 0.25)
        return np.array([np.exp(k / 2) * (np.exp(1j * k * u) @ terms).real for k in moneyness])

    fine, coarse = integral(2 * trial[last], width), integral(trial[last], 1.5 * width)
    return fine, float(2 * np.abs(fine - coarse).max() + 1e-14 * np.exp(moneyness.max() / 2))
