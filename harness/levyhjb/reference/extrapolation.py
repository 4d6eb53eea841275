"""The limit of runs whose mesh and step are refined together, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array

_LEVELS = 4  # the fewest runs that can show an order


@dataclass(frozen=True, eq=False)
class Limit:
    """The limit is Σ weights[k] · runs[k]."""

    weights: Array
    error: float


def limit(
    runs: Sequence[Array], rungs: Sequence[float], orders: Sequence[float], noise: float
) -> Limit:
    """Remove the errors of the given orders in turn, for as long as the runs show each order.

    `rungs` says how fine each run is; they rise by about one factor, of at most two. Differences
    below `noise` count as agreement.
    """
    values, weights = np.array([run.ravel() for run in runs]), np.eye(len(runs))
    places = np.log2(rungs)
    octaves = float(places[-1] - places[-3]) / 2  # from one run to the next

    def changes() -> Array:
        return np.diff(weights @ values, axis=0) * octaves / np.diff(places)[:, None]

    best = Limit(weights[-1], _error(changes(), octaves, 2, noise))
    for order in orders:
        if len(weights) < _LEVELS or not _shows(changes(), octaves, order):
            break
        model = (weights @ np.power(rungs, -order))[:, None]
        weights = weights[1:] - np.diff(weights, axis=0) * model[1:] / np.diff(model, axis=0)
        places = (places[1:] + places[:-1]) / 2
        error = _error(changes(), octaves, order + 1, noise)
        if error < best.error:
            best = Limit(weights[-1], error)
    return best


def _shows(changes: Array, octaves: float, order: float) -> bool:
    """Whether the last changes shrink at this order, point by point and with their signs."""
    misfits = np.abs(changes[:-1] / 2 ** (order * octaves) - changes[1:]).max(axis=1)
    sizes = octaves * np.abs(changes[1:]).max(axis=1)
    return bool(misfits[-1] <= 0.25 * sizes[-1] and misfits[-2] <= 0.6 * sizes[-2])


def _error(changes: Array, octaves: float, order: float, noise: float) -> float:
    """The sum of the changes to come, if they shrink no faster than they were seen to.

    A last change that fell faster than `order` allows may be an accident, and is not believed.
    """
    sizes, safety = np.abs(changes).max(axis=1), 1.5 / np.sqrt(octaves)
    last = max(sizes[-1], sizes[-2] / 2 ** (order * octaves))
    if last <= noise:
        return float(safety * last)
    recent = sizes[-3:]
    ratio = (recent[0] / last) ** (1 / (len(recent) - 1))
    ratio = min(ratio, max(sizes[-2] / last, 1.5**octaves))
    return float(safety * last / np.clip(ratio - 1, 0.05, 1))
