"""Averages of the terminal value under hat functions, by quartering the cells where it is rough.

The error that they leave in the solution hardly depends on where a kink falls between the nodes.
"""

from collections.abc import Callable

import numpy as np

from levyhjb.model import TINY, Array

_PLACES = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
_QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
_DEPTH, _SMOOTH, _FLOOR = 12, 1e-8, 1e-3  # of a cell's values; of all, for one where they vanish
_ROUGH = 10_000  # the most squares that are quartered at each depth


def hat_averages(function: Callable[[Array], Array], x: Array, y: Array) -> Array:
    """The averages at all the nodes of x × y but the outermost."""
    dx, dy = np.diff(x), np.diff(y)
    cells = np.indices((len(dx), len(dy))).reshape(2, -1).T
    corners, totals = np.zeros(cells.shape), np.zeros(len(x) * len(y))
    for depth in range(_DEPTH + 1):
        side, (i, j) = 0.5**depth, cells.T
        s, t = corners.T[:, :, None] + side * _PLACES  # within the cell, from 0 to 1
        across, along = x[i, None] + dx[i, None] * s, y[j, None] + dy[j, None] * t
        states = np.stack(np.broadcast_arrays(across[..., None], along[:, None]), -1)
        values = np.broadcast_to(function(states), states.shape[:-1])
        if not depth:
            heights = np.abs(values).max(axis=(1, 2)).reshape(len(dx), len(dy))
            heights += heights.mean() * _FLOOR + TINY
        doubt = np.abs(values @ _BOOLE @ _BOOLE - values @ _SIMPSON @ _SIMPSON)
        doubt *= side**2 / heights[i, j]
        rough = doubt > max(_SMOOTH, np.sort(doubt)[-_ROUGH:][0] * (len(doubt) > _ROUGH))
        rough &= depth < _DEPTH

        area = np.where(rough, 0, side**2 * dx[i] * dy[j])
        for a, b in _QUARTERS:
            hats = _BOOLE * (s if a else 1 - s), _BOOLE * (t if b else 1 - t)
            shares = area * np.einsum("np,npq,nq->n", hats[0], values, hats[1])
            totals += np.bincount((i + a) * len(y) + j + b, shares, len(totals))
        if not rough.any():
            break
        cells = np.repeat(cells[rough], 4, axis=0)
        corners = (corners[rough, None] + side / 2 * _QUARTERS).reshape(-1, 2)
    return 4 * totals.reshape(len(x), -1)[1:-1, 1:-1] / np.outer(dx[1:] + dx[:-1], dy[1:] + dy[:-1])
