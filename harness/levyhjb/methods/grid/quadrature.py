"""Sums over displacements that differ from node to node, as precomputed matrices."""

import numpy as np
from scipy import sparse

from levyhjb.methods.grid.exterior import Exterior
from levyhjb.methods.grid.lattice import WIDTH
from levyhjb.model import Array, blocks

_BLOCK = 2**21


class Quadrature:
    """The map from ψ to Σ weights ψ(x + displacements) at every node x.

    Both arguments start with the axes (rows or 1, nodes or 1, terms).
    """

    def __init__(self, exterior: Exterior, displacements: Array, weights: Array) -> None:
        self.exterior = exterior
        lattice = exterior.lattice
        rows, terms = max(len(displacements), len(weights)), displacements.shape[2]
        shape = (rows, lattice.size, terms)
        displacements = np.broadcast_to(displacements, (*shape, len(lattice.shape)))
        weights = np.broadcast_to(weights, shape)
        self.columns = exterior.haloed.size + lattice.size + exterior.edge_size
        self.dense = self.columns <= 3 * terms * WIDTH ** len(lattice.shape)
        block = max(1, _BLOCK // (terms * WIDTH ** len(lattice.shape)))
        pieces = [
            self._rows(lattice.points[part, None] + displacements[row, part], weights[row, part])
            for row in range(rows)
            for part in blocks(lattice.size, block)
        ]
        self.matrix = sparse.vstack(pieces, format="csr") if len(pieces) > 1 else pieces[0]

    def __call__(self, values: Array) -> Array:
        slopes = self.exterior.slopes(values)
        known = np.concatenate([self.exterior.with_halo(values, slopes), values, slopes])
        return (self.matrix @ known).reshape(-1, len(values))

    def _rows(self, states: Array, weights: Array) -> sparse.csr_array:
        """Columns are the values with their halo, then the values, then the exterior's slopes."""
        lattice, haloed = self.exterior.lattice, self.exterior.haloed
        inside = lattice.contains(states)
        columns, entries = haloed.stencil(np.where(inside[..., None], states, lattice.low))
        entries *= weights * inside
        nearest, rise = self.exterior.rise(states[~inside])
        columns[0][~inside], entries[0][~inside] = haloed.size + nearest, weights[~inside]
        columns[1][~inside] = haloed.size + lattice.size + self.exterior.slots[nearest]
        entries[1][~inside] = weights[~inside] * rise
        count = len(states)
        if self.dense:  # many terms share each column, so add them up once
            flat = columns + self.columns * np.arange(count)[:, None]
            summed = np.bincount(flat.ravel(), entries.ravel(), count * self.columns)
            return sparse.csr_array(summed.reshape(count, -1))
        starts = np.arange(count + 1) * (entries.size // count)
        data = entries.swapaxes(0, 1).ravel(), columns.swapaxes(0, 1).ravel(), starts
        return sparse.csr_array(data, shape=(count, self.columns))
