"""A mesh over both players' controls, and interpolation of tables that are known on it.

A control is named by its coordinates on the mesh: a whole index for a finite set, and for each
component of a box a position that may lie between nodes.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box, ControlSet, Finite
from levyhjb.model.errors import InputError
from levyhjb.model.problem import Problem

MOST_CONTROLS = 20_000
_STENCIL = 6


@dataclass(frozen=True, eq=False)
class Player:
    """One control set with its mesh. `sign` is +1 for the maximiser and −1 for the minimiser."""

    sign: int
    controls: ControlSet
    shape: tuple[int, ...]

    @cached_property
    def nodes(self) -> Array:
        return np.indices(self.shape, dtype=float).reshape(len(self.shape), -1).T

    def at(self, coordinates: Array) -> Array:
        if isinstance(self.controls, Finite):
            return self.controls.values[coordinates[..., 0].astype(int)]
        share = coordinates / np.maximum(np.array(self.shape) - 1, 1)
        return (1 - share) * self.controls.low + share * self.controls.high


@dataclass(frozen=True, eq=False)
class ControlMesh:
    """The players, outermost first."""

    players: tuple[Player, ...]

    @classmethod
    def of(cls, problem: Problem, level: int = 0) -> "ControlMesh":
        """The mesh of a problem's bounded control sets. Each level halves its spacing."""
        sets = [(-1, problem.minimize), (1, problem.maximize)]
        chosen = [(sign, controls) for sign, controls in sets if controls is not None]
        axes = sum(int((c.low < c.high).sum()) for _, c in chosen if isinstance(c, Box))
        count = {1: 16, 2: 8, 3: 4}.get(axes, 2) * 2**level + 1
        players = [
            Player(sign, c, (len(c.values),))
            if isinstance(c, Finite)
            else Player(sign, c, tuple(count if wide else 1 for wide in c.low < c.high))
            for sign, c in chosen
        ]
        mesh = cls(tuple(players if problem.order == "inf-sup" else players[::-1]))
        size = np.prod(mesh.shape, dtype=float)
        if size > MOST_CONTROLS:
            raise InputError(
                f"The control mesh would have {size:.3g} nodes, and the limit is "
                f"{MOST_CONTROLS:,}. Use fewer control components."
            )
        return mesh

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n for player in self.players for n in player.shape)

    @cached_property
    def continuous(self) -> list[bool]:
        """For each axis, whether controls lie between its nodes."""
        return [isinstance(p.controls, Box) and n > 1 for p in self.players for n in p.shape]

    @cached_property
    def controls(self) -> Array:
        """The controls u at all nodes, with shape (count, components)."""
        if not self.players:
            return np.empty((1, 0))
        return self.at(np.indices(self.shape, dtype=float).reshape(len(self.shape), -1).T)

    def at(self, coordinates: Array) -> Array:
        """The controls with the given coordinates, the minimiser's components first."""
        parts, start = {}, 0
        for player in self.players:
            parts[player.sign] = player.at(coordinates[..., start : start + len(player.shape)])
            start += len(player.shape)
        if len(parts) == 2:
            return np.concatenate([parts[-1], parts[1]], axis=-1)
        return parts.popitem()[1] if parts else coordinates

    def interpolate(self, table: Array, coordinates: Array) -> Array:
        """Read a table (nodes, points) at coordinates (..., points, axes), by local polynomials."""
        if len(table) == 1:
            return table[0]
        points = table.shape[1]
        flat, stride = table.ravel(), points * len(table)
        first, offsets, weights = np.arange(points), np.zeros((), dtype=int), []
        for axis, (count, continuous) in enumerate(zip(self.shape, self.continuous, strict=True)):
            stride //= count
            position = coordinates[..., axis]
            width = min(_STENCIL, count) if continuous else 1
            start = np.minimum(
                np.maximum(position.astype(int) - (width - 1) // 2, 0), count - width
            )
            first = first + start * stride
            if continuous:
                offsets = np.add.outer(offsets, stride * np.arange(width))
                weights.append(lagrange_weights(position - start, width))

        def summed(offsets: Array, weights: list[Array]) -> Array:
            """One axis at a time, so that only the last one's stencil is ever held whole."""
            if len(weights) > 1:
                parts = zip(offsets, weights[0], strict=True)
                return np.sum([w * summed(o, weights[1:]) for o, w in parts], axis=0)
            values = flat.take(np.add.outer(offsets, first))
            return np.einsum("i...,i...->...", values, weights[0]) if weights else values

        return summed(offsets, weights)


def lagrange_weights(position: Array, width: int) -> Array:
    """The Lagrange polynomials of the nodes 0, …, width − 1, along a new first axis."""
    offset = (position - (width - 1) / 2).ravel()
    powers = np.ones((width, offset.size))
    for k in range(1, width):
        np.multiply(powers[k - 1], offset, out=powers[k])
    return (lagrange_coefficients(width) @ powers).reshape(width, *position.shape)


@cache
def lagrange_coefficients(width: int) -> Array:
    """Row k holds the k-th Lagrange polynomial, in rising powers of the offset from the middle."""
    nodes = np.arange(width) - (width - 1) / 2
    others = [np.delete(nodes, k) for k in range(width)]
    return np.array(
        [
            np.poly(rest)[::-1] / np.prod(node - rest)
            for node, rest in zip(nodes, others, strict=True)
        ]
    )
