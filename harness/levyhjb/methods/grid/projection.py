"""The terminal value, projected onto the lattice so that its moments are kept.

Sampling a kink or a step leaves an error that depends on where it falls between nodes, which no
extrapolation can remove. Averaging g against each node's interpolating function instead keeps its
moments, so that whatever is smooth sees g exactly, and it changes a smooth g by almost nothing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from levyhjb.methods.grid.lattice import HALO, WIDTH, Lattice
from levyhjb.model import Array, lagrange_weights

_LEGENDRE = np.polynomial.Legendre.basis(8)
_POINTS = np.concatenate([[-1], np.sort(_LEGENDRE.deriv().roots().real), [1]])  # Lobatto's
_WEIGHTS = 1 / (72 * _LEGENDRE(_POINTS) ** 2)
_ROUGHNESS = np.linalg.inv(np.polynomial.legendre.legvander(_POINTS, 8))[-2:].T
_WHOLE = lagrange_weights(_POINTS / 2 + HALO, WIDTH) * _WEIGHTS
_PARTS, _DEPTH, _MOST_ROUGH = 32, 7, 2**15  # a rough cell's parts, how often, and for how many
_SMOOTH, _FLOOR = 1e-8, 1e-6  # of a cell's values; and of all, for a cell where they vanish
SUBCELLS = {2: 6, 3: 3}  # along each axis, by dimension; a kink's error falls as their square


def project(function: Callable[[Array], Array], lattice: Lattice) -> Array:
    return (_on_line if len(lattice.shape) == 1 else _by_shifts)(function, lattice)


def _by_shifts(function: Callable[[Array], Array], lattice: Lattice) -> Array:
    """Integrate by the midpoint rule, with a fixed number of points in each cell."""
    cells, d = lattice.widened(HALO, HALO), len(lattice.shape)
    count = SUBCELLS[d]
    shifts = (np.arange(count) + 0.5) / count - 0.5
    kernels = lagrange_weights(shifts + HALO, WIDTH).T / count

    def averaged(axis: int, offset: Array) -> Array:
        if axis == d:
            return np.broadcast_to(function(cells.points + offset), cells.size).reshape(cells.shape)
        move = np.eye(d)[axis] * cells.spacing
        parts = (averaged(axis + 1, offset + shift * move) for shift in shifts)
        return np.sum(list(map(partial(ndimage.convolve1d, axis=axis), parts, kernels)), axis=0)

    return averaged(0, np.zeros(d))[(slice(HALO, -HALO),) * d].ravel()


def _on_line(function: Callable[[Array], Array], lattice: Lattice) -> Array:
    """Integrate cell by cell, dividing again and again the cells in which g is not smooth."""
    cells = lattice.widened(HALO, HALO)
    cell, centre, width = np.arange(cells.size), np.zeros(cells.size), 1.0
    total = np.zeros(cells.size + 2 * HALO)
    for depth in range(_DEPTH + 1):
        offsets = centre[:, None] + width * _POINTS / 2
        states = cells.low + cells.spacing * (cell[:, None] + offsets)[..., None]
        values = np.broadcast_to(function(states), offsets.shape)
        if depth == 0:
            scale = np.abs(values).max(axis=1) + np.abs(values).mean() * _FLOOR
        rough = width * np.abs(values @ _ROUGHNESS).sum(axis=1) > _SMOOTH * scale[cell]
        if depth == _DEPTH or rough.sum() > _MOST_ROUGH:
            rough[:] = False
        if depth == 0:  # whole cells all have the same points
            shares = _WHOLE @ values[~rough].T
        else:
            basis = lagrange_weights(offsets[~rough] + HALO, WIDTH)
            shares = width * (basis * values[~rough]) @ _WEIGHTS
        nodes = cell[~rough] + np.arange(WIDTH)[:, None]
        total += np.bincount(nodes.ravel(), shares.ravel(), len(total))
        if not rough.any():
            break
        width /= _PARTS
        cell = np.repeat(cell[rough], _PARTS)
        centre = (centre[rough, None] + width * (np.arange(_PARTS) - (_PARTS - 1) / 2)).ravel()
    return total[2 * HALO : -2 * HALO]
