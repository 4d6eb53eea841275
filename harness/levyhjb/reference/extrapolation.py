"""The limit of runs whose mesh and step are halved each time, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array

LEVELS = 4  # the fewest runs from which an error is estimated
_SAFETY = 1.5


@dataclass(frozen=True, eq=False)
class Limit:
    """The limit is Σ weights[k] · runs[k]."""

    weights: Array
    error: float


def limit(runs: Sequence[Array], orders: Sequence[float], noise: float) -> Limit:
    """Remove the errors of the given orders in turn, for as long as the runs show each order.

    Differences below `noise` count as agreement.
    """
    values = np.array([run.ravel() for run in runs])
    weights = np.eye(len(runs))
    best = Limit(weights[-1], _error(np.diff(values, axis=0), 4, noise))
    for order in orders:
        if len(weights) < LEVELS or not _shows(np.diff(weights @ values, axis=0), order):
            break
        weights = weights[1:] + np.diff(weights, axis=0) / (2**order - 1)
        error = _error(np.diff(weights @ values, axis=0), 2 ** (order + 1), noise)
        if error < best.error:
            best = Limit(weights[-1], error)
    return best


def _shows(changes: Array, order: float) -> bool:
    """Whether the last changes shrink at this order, point by point and with their signs."""
    misfits = np.abs(changes[:-1] / 2**order - changes[1:]).max(axis=1)
    sizes = np.abs(changes[1:]).max(axis=1)
    return bool(misfits[-1] <= 0.25 * sizes[-1] and misfits[-2] <= 0.6 * sizes[-2])


def _error(changes: Array, fastest: float, noise: float) -> float:
    """The sum of the changes to come, if they shrink no faster than they were seen to.

    A last change that fell by more than `fastest` may be an accident, and is not believed.
    """
    sizes = np.abs(changes).max(axis=1)
    last = max(sizes[-1], sizes[-2] / fastest)
    if last <= noise:
        return float(_SAFETY * last)
    recent = sizes[-3:]
    ratio = (recent[0] / last) ** (1 / (len(recent) - 1))
    ratio = min(ratio, max(sizes[-2] / last, 1.5))
    return float(_SAFETY * last / np.clip(ratio - 1, 0.05, 1))
