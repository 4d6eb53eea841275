"""Richardson extrapolation, used only as far as the observed order supports it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array

_ORDERS = (0.5, 1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True, eq=False)
class Extrapolation:
    weights: Array  # of the last few levels
    error: float


def extrapolate(
    levels: Array, noise: float, order: float = 1.0, asymptotic: bool = True
) -> Extrapolation:
    """Combine results (levels, points) whose steps halve from one level to the next.

    Differences are measured over all the points, so one that happens to vanish at one point cannot
    pass for convergence. `noise` is the size of rounding errors. `order` is the highest that the
    scheme has on this problem: levels that seem to converge faster have not settled. Unless the
    levels are `asymptotic`, no order is removed.
    """
    candidates = _candidates(levels, noise, order)
    return min(candidates, key=lambda own: own.error) if asymptotic else next(candidates)


def _candidates(levels: Array, noise: float, order: float) -> Iterator[Extrapolation]:
    weights, removed = np.ones(1), 0.0
    while len(levels) >= 3:
        older, newer = np.diff(levels[-3:], axis=0)
        # Where a control switches, the term after the first is seldom a clean power of the step.
        doubt = 3.0 if len(weights) > 2 else 1.0
        counted_on = max(order, removed + _ORDERS[0])
        yield Extrapolation(
            weights, doubt * _remainder(_size(older), _size(newer), counted_on, noise)
        )
        misfits = {
            p: _size(older - 2**p * newer) for p in _ORDERS if removed < p <= removed + order
        }
        if not misfits or min(misfits.values()) > 0.15 * _size(older) or _size(newer) <= noise:
            return
        removed = min(misfits, key=misfits.__getitem__)
        factor = 1 / (2**removed - 1)
        levels = levels[1:] + factor * np.diff(levels, axis=0)
        weights = np.convolve(weights, [-factor, 1 + factor])


def _remainder(older: float, newer: float, order: float, noise: float) -> float:
    """A bound on the sum of all later differences, if they go on shrinking as these two did."""
    if max(older, newer) <= noise:
        return max(older, newer)
    # A ratio above what the order allows is luck, and is not counted on.
    ratio = min(older / max(newer, 1e-300), 2**order)
    if ratio < 1.25:  # irregular: small differences may be chance, so allow for a slow drift
        return 8 * max(older, newer)
    return older / ratio * max(1.0, 1.5 / (ratio - 1))


def _size(difference: Array) -> float:
    return float(np.abs(difference).max())
