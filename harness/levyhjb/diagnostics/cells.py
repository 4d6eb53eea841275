"""Means of a coefficient over the cells of a mesh in which it jumps."""

from functools import reduce
from itertools import product

import numpy as np

from levyhjb.diagnostics.breakpoints import Breakpoints
from levyhjb.model import Array, Coefficient

# Panels along each axis of a cell. They differ, so that a diagonal edge passes between the points.
_PANELS = {1: (32,), 2: (12, 13), 3: (5, 6, 7)}
_BENT = 0.05  # of a cell's range; the corners of a smooth cell average to nearer its centre
_BLOCK = 2**20  # points that are evaluated at once


def cell_means(
    breakpoints: Breakpoints, c: Coefficient, t: float, x: Array, u: Array, cells: Array
) -> Array:
    """A running or terminal value at states x (n, d) and controls (count, n or 1, components).

    `cells` holds their lower and upper corners. Where one has a breakpoint, its mean takes the
    place of the value at x: for the volatility, the root of the mean square.
    """

    def at(x: Array, u: Array) -> Array:
        return c(t, x[None], u) if "u" in c.arguments else c(x[None])

    values = at(x, u)
    if c not in breakpoints.averaged or values.shape[1] == 1:
        return values
    d = x.shape[1]
    corners = [at(np.where(way, cells[0], cells[1]), u) for way in product((True, False), repeat=d)]
    around = np.array(np.broadcast_arrays(values, *corners))
    bent = np.abs(around[1:].mean(axis=0) - values) > _BENT * np.ptp(around, axis=0)
    rough = (bent & (np.ptp(around, axis=0) > 0)).swapaxes(0, 1).reshape(len(x), -1).any(axis=1)
    places = [breakpoints.places(t, axis) for axis in range(d)]
    for axis, own in enumerate(places):
        rough |= np.not_equal(*np.searchsorted(own, cells[..., axis]))

    values, nodes = values.copy(), np.flatnonzero(rough)
    power = 2 if c is breakpoints.problem.coefficients.volatility else 1
    block = max(_BLOCK // (len(values) * int(np.prod(_PANELS[d]))), 1)
    for part in (nodes[start : start + block] for start in range(0, len(nodes), block)):
        points, weights = _rule(cells[:, part], places)
        inside = at(points, (u[:, part] if u.shape[1] > 1 else u)[:, :, None])
        inside = np.broadcast_to(inside, (len(inside), *weights.shape, *inside.shape[3:]))
        means = np.einsum("cnq...,nq->cn...", inside**power, weights)
        values[:, part] = np.copysign(np.sqrt(means), values[:, part]) if power == 2 else means
    return values


def _rule(cells: Array, places: list[Array]) -> tuple[Array, Array]:
    """The midpoint rule, with a panel's edge moved onto each breakpoint of its axis."""
    count, d = cells.shape[1:]
    middles, shares = [], []
    for axis, panels in enumerate(_PANELS[d]):
        low, high = cells[..., axis]
        edges = np.linspace(low, high, panels + 1).T.copy()
        cell, place = np.nonzero((low[:, None] < places[axis]) & (places[axis] < high[:, None]))
        at = places[axis][place]
        nearest = np.rint(panels * (at - low[cell]) / (high - low)[cell]).astype(int)
        edges[cell, np.clip(nearest, 1, panels - 1)] = at
        shape = (count, *[panels if other == axis else 1 for other in range(d)])
        middles.append(((edges[:, 1:] + edges[:, :-1]) / 2).reshape(shape))
        shares.append((np.diff(edges) / (high - low)[:, None]).reshape(shape))
    points = np.stack(np.broadcast_arrays(*middles), axis=-1).reshape(count, -1, d)
    return points, reduce(np.multiply, shares).reshape(count, -1)
