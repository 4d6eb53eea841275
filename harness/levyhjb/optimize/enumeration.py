"""The inf-sup over the nodes of a control mesh, by trying them all."""

import numpy as np

from levyhjb.model import Array
from levyhjb.optimize.base import Optimum
from levyhjb.optimize.mesh import ControlMesh


def enumerated(mesh: ControlMesh, table: Array) -> Optimum:
    """From the objective at the mesh's nodes, with shape (nodes or 1, states)."""
    values = table
    for player in reversed(mesh.players if len(table) > 1 else ()):
        best = np.maximum if player.sign > 0 else np.minimum
        values = best.reduce(values.reshape(-1, len(player.nodes), table.shape[1]), axis=1)
    return Optimum(values[0], lambda: mesh.controls[saddle(mesh, table)])


def saddle(mesh: ControlMesh, table: Array, held: Array | None = None) -> Array:
    """The optimal row at each state. The outer player may be `held` to that of earlier rows."""
    if len(table) == 1:
        return np.zeros(table.shape[1], int)
    inner = mesh.players[-1]
    if len(mesh.players) == 1:
        return _highest(inner.sign * table)
    count, states = len(inner.nodes), np.arange(table.shape[1])
    gains = inner.sign * table.reshape(-1, count, len(states))
    first = _highest(-gains.max(axis=1)) if held is None else held // count
    return first * count + gains[first, :, states].argmax(axis=1)


def _highest(table: Array) -> Array:
    """`argmax` is slow along a short axis."""
    return (table[1] > table[0]).astype(int) if len(table) == 2 else table.argmax(axis=0)
