"""Adaptive integration on the line, and Gauss rules for a discrete measure."""

from collections.abc import Callable

import numpy as np

from levyhjb.model import TINY, Array

Function = Callable[[Array], Array]

# Lobatto's rule samples a panel's ends, so no step can hide there. Legendre's never touches one.
_LOBATTO = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_LEGENDRE, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_PRECISION, _BISECTIONS, _PANELS = 1e-12, 44, 200_000


def refined(function: Function, edges: Array, floor: float = 0.0) -> Array:
    """Bisect panels until each is integrated to a share of the size of its ancestor, or `floor`."""

    def integral(left: Array, width: Array) -> tuple[Array, Array]:
        values = function(left[:, None] + width[:, None] * _LOBATTO)
        return width * (values @ _LOBATTO_WEIGHTS), np.abs(values).max(axis=1)

    left, width = edges[:-1], np.diff(edges)
    whole, height = integral(left, width)
    allowed = _PRECISION * width * height + floor
    found = [edges]
    for _ in range(_BISECTIONS):
        left, width = np.append(left, left + width / 2), np.tile(width / 2, 2)
        halves, _ = integral(left, width)
        rough = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole) > allowed, 2)
        left, width, whole = left[rough], width[rough], halves[rough]
        allowed = np.tile(allowed, 2)[rough]
        found.append(left)
        if not 0 < len(left) < _PANELS:
            break
    return np.unique(np.concatenate(found))


def legendre(edges: Array) -> tuple[Array, Array]:
    """Points and weights, with one row for each panel."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _LEGENDRE), half * _LEGENDRE_WEIGHTS


def condensed(points: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Two points in each cell that keep the mass and first three moments of the points given."""
    points, weights = points[weights > 0], weights[weights > 0]
    used, cell = np.unique(np.searchsorted(edges, points) - 1, return_inverse=True)
    left, width = edges[used], np.diff(edges)[used]
    mass = np.bincount(cell, weights)
    share, place = weights / mass[cell], (points - left[cell]) / width[cell]
    mean = np.bincount(cell, share * place)
    offset = place - mean[cell]
    variance = np.bincount(cell, share * offset**2) + TINY
    lean = np.bincount(cell, share * offset**2 * offset) / (2 * variance)
    # The offsets are the roots of y² − 2 lean y − variance, taken without cancellation.
    far = lean + np.copysign(np.sqrt(lean**2 + variance), lean)
    near = -variance / far
    nodes = left + width * (mean + np.stack([near, far]))
    return nodes.T.ravel(), (mass * (np.stack([far, -near]) / (far - near))).T.ravel()
