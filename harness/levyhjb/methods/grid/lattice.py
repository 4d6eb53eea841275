"""A uniform lattice, with Lagrange interpolation of degree eight between its nodes.

Nine nodes centred on the nearest one are used along each axis. Near a node the interpolant is then
one polynomial, so an average over a very short distance acts like a central difference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.model import Array, lagrange_weights

WIDTH = 9
HALO = WIDTH // 2


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes low + spacing · index. Values on it are flat arrays, in C order."""

    low: Array
    spacing: Array
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def high(self) -> Array:
        return self.low + self.spacing * (np.array(self.shape) - 1)

    @cached_property
    def points(self) -> Array:
        return self.low + self.spacing * np.indices(self.shape).reshape(len(self.shape), -1).T

    def widened(self, below: Array | int, above: Array | int) -> "Lattice":
        shape = np.array(self.shape) + below + above
        return Lattice(self.low - below * self.spacing, self.spacing, tuple(shape.tolist()))

    def contains(self, states: Array) -> Array:
        margin = self.spacing / 2.001
        inside = (states >= self.low - margin) & (states <= self.high + margin)
        return np.logical_and.reduce(inside, axis=-1)

    def nearest(self, states: Array) -> Array:
        """The flat index of the node nearest to each state."""
        index = np.rint(np.clip((states - self.low) / self.spacing, 0, np.array(self.shape) - 1))
        return np.ravel_multi_index(tuple(np.moveaxis(index.astype(int), -1, 0)), self.shape)

    def stencil(self, states: Array) -> tuple[Array, Array]:
        """Flat indices and weights, both (9ᵈ, ...), that interpolate at states (..., d)."""
        return stencil((states - self.low) / self.spacing, self.shape)

    def interpolate(self, values: Array, states: Array) -> Array:
        indices, weights = self.stencil(states)
        return (values[indices] * weights).sum(axis=0)


def stencil(positions: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The same for positions counted in nodes, on a lattice that wraps round."""
    batch = positions.shape[:-1]
    offsets = np.arange(WIDTH).reshape(-1, *[1] * len(batch))
    for axis, count in enumerate(shape):
        start = np.rint(positions[..., axis]) - HALO
        along = lagrange_weights(positions[..., axis] - start, WIDTH)
        nodes = (start.astype(int) + offsets) % count
        if axis == 0:
            indices, weights = nodes, along
        else:
            indices = (indices[:, None] * count + nodes).reshape(-1, *batch)
            weights = (weights[:, None] * along).reshape(-1, *batch)
    return indices, weights
