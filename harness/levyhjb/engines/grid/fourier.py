"""Sums over displacements that are the same at every node, by FFT.

The lattice is padded with the exterior's values, so nothing wraps round. The transform is of
e^(−tilt·x) ψ, which changes nothing but rounding: without it a payoff that grows exponentially
would drown the values near the centre.
"""

from functools import cached_property

import numpy as np
from scipy import fft, sparse

from levyhjb.engines.grid.exterior import Exterior
from levyhjb.engines.grid.lattice import HALO, WIDTH, stencil
from levyhjb.model.arrays import Array
from levyhjb.scheme.mesh import lagrange_coefficients, lagrange_weights
from levyhjb.scheme.truncation import Moves


class Fourier:
    """A padded lattice, with the symbols of operators on it. `pad` is (below, above), in nodes."""

    def __init__(self, exterior: Exterior, pad: Array, tilt: Array) -> None:
        self.exterior, self.lattice, self.tilt = exterior, exterior.lattice, tilt
        least = np.array(self.lattice.shape) + pad.sum(axis=0)
        self.shape = tuple(fft.next_fast_len(int(n), real=True) for n in least)
        self.below, self.above = pad[0], pad[1] + self.shape - least
        self.axes = tuple(range(-len(self.shape), 0))
        self.core = tuple(
            slice(start, start + n) for start, n in zip(pad[0], self.lattice.shape, strict=True)
        )
        points = self.lattice.widened(self.below, self.above).points
        damping = self.damping_at(points)
        self._nearest, profile = exterior.locate(points)
        # Where the data decay, so must the exterior's constant, or the tilt would blow it up.
        self._damping = np.minimum(
            damping, 1e4 * self.damping_at(self.lattice.points)[self._nearest]
        )
        self._rise = profile * damping - exterior.profile[self._nearest] * self._damping
        self._undamping = 1 / damping.reshape(self.shape)[self.core]

    def damping_at(self, states: Array) -> Array:
        return np.exp(((self.lattice.high + self.lattice.low) / 2 - states) @ self.tilt)

    def padded(self, values: Array, slopes: Array) -> Array:
        return values[self._nearest] * self._damping + slopes[self._nearest] * self._rise

    def convolve(self, values: Array, slopes: Array, symbols: Array) -> Array:
        """Apply each of a stack of symbols: one forward transform, and one inverse for each."""
        padded = self.padded(values, slopes)
        if len(self.shape) == 1:  # the n-dimensional wrappers cost as much as a small transform
            results = np.fft.irfft(np.fft.rfft(padded) * symbols, self.shape[0])
        else:
            spectrum = fft.rfftn(padded.reshape(self.shape)) * symbols
            results = fft.irfftn(spectrum, self.shape, self.axes, overwrite_x=True)
        return (results[:, *self.core] * self._undamping).reshape(len(symbols), -1)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The symbols of the interpolant's gradient (d, ...) and Hessian (d, d, ...) at a node."""
        first, second = [], []
        for axis, (count, spacing) in enumerate(zip(self.shape, self.lattice.spacing, strict=True)):
            last = axis == len(self.shape) - 1
            phase = 2j * np.pi * (fft.rfftfreq(count) if last else fft.fftfreq(count))
            shifts = np.expm1(np.outer(phase + self.tilt[axis] * spacing, np.arange(WIDTH) - HALO))
            taylor = shifts @ lagrange_coefficients(WIDTH)
            along = (-1,) + (1,) * (len(self.shape) - axis - 1)
            first.append(taylor[:, 1].reshape(along) / spacing)
            second.append(2 * taylor[:, 2].reshape(along) / spacing**2)
        gradient = np.array(np.broadcast_arrays(*first))
        hessian = gradient[:, None] * gradient
        for axis, symbol in enumerate(second):
            hessian[axis, axis] = symbol
        return gradient, hessian

    def local(self, drift: Array, covariance: Array) -> Array:
        """The symbol of drift·D + ½ covariance·D², with any leading axes that they have."""
        gradient, hessian = self.derivatives
        return np.tensordot(drift, gradient, 1) + np.tensordot(covariance, hessian, 2) / 2

    def jumps(self, moves: Moves) -> tuple[Array, "LongJumps | None"]:
        """The symbols of Σ weights ψ(x + sizes), by control, for the jumps that stay in the pad."""
        sizes = moves.sizes[:, 0]
        positions = sizes / self.lattice.spacing
        short = ((positions >= HALO - self.below) & (positions <= self.above - HALO)).all(axis=-1)
        kernels = np.empty((len(sizes), int(np.prod(self.shape))))
        for kernel, place, kept in zip(kernels, positions, short, strict=True):
            indices, weights = stencil(place[kept], self.shape)
            weights *= moves.weights[kept]
            kernel[:] = np.bincount(indices.ravel(), weights.ravel(), len(kernel))
        offsets = np.indices(self.shape).reshape(len(self.shape), -1).T
        offsets = np.where(offsets > self.above, offsets - self.shape, offsets)
        offsets = np.maximum(offsets, -self.below)
        kernels *= np.exp(offsets * self.lattice.spacing @ self.tilt)
        symbols = fft.rfftn(kernels.reshape(-1, *self.shape), axes=self.axes).conj()
        if short.all():
            return symbols, None
        return symbols, LongJumps(self.exterior, sizes, moves.weights * ~short)


class LongJumps:
    """The jumps that overshoot the pad. They land in the exterior, from wherever they start."""

    def __init__(self, exterior: Exterior, sizes: Array, weights: Array) -> None:
        self.mass = weights.sum(axis=1)
        lattice, blocks = exterior.lattice, []
        starts, self.spread = _coarse(exterior)  # these sums vary slowly with the start
        for moves, masses in zip(sizes, weights, strict=True):
            moves, masses = moves[masses > 0], masses[masses > 0]
            nearest, rise = exterior.rise((starts[:, None] + moves).reshape(-1, moves.shape[1]))
            rows = np.tile(np.repeat(np.arange(len(starts)), len(moves)), 2)
            columns = np.append(nearest, lattice.size + nearest)
            masses = np.tile(masses, len(starts))
            entries = np.append(masses, masses * rise), (rows, columns)
            blocks.append(sparse.csr_array(entries, shape=(len(starts), 2 * lattice.size)))
        self.matrix = sparse.vstack(blocks, format="csr")

    def __call__(self, values: Array, slopes: Array) -> Array:
        sums = (self.matrix @ np.append(values, slopes)).reshape(len(self.mass), -1)
        return (self.spread @ sums.T).T


def _coarse(exterior: Exterior) -> tuple[Array, sparse.csr_array]:
    """Some nodes of the lattice, and the matrix that interpolates from them to all."""
    lattice, most = exterior.lattice, 257 if len(exterior.lattice.shape) == 1 else 13
    axes, spread = [], sparse.csr_array(np.ones((1, 1)))
    for low, spacing, count in zip(lattice.low, lattice.spacing, lattice.shape, strict=True):
        knots = np.linspace(0, count - 1, min(count, most))
        axes.append(low + spacing * knots)
        position = np.arange(count) / knots[1]
        start = np.clip(np.rint(position) - HALO, 0, len(knots) - WIDTH)
        weights = lagrange_weights(position - start, WIDTH)
        columns = start.astype(int) + np.arange(WIDTH)[:, None]
        rows = np.broadcast_to(np.arange(count), columns.shape)
        along = sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())))
        spread = sparse.kron(spread, along, format="csr")
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)), spread
