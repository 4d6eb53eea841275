"""Fourier features, whose expectations follow from the characteristic function."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from levyhjb.methods.regression.family import Forms, Piece
from levyhjb.model import Array
from levyhjb.scheme.pointwise import Increments


@dataclass(frozen=True, eq=False)
class FourierFeatures:
    """cos and sin of kω·(x − centre), for each fundamental ω and k = 1, …, `harmonics`.

    With many harmonics this is a free profile along each ridge. With one, it is a set of scattered
    Fourier features. Features are kept in single precision, in which sines are ten times as fast.
    """

    name: str
    centre: Array
    fundamentals: Array  # (ridges, d)
    harmonics: int

    @property
    def size(self) -> int:
        return 2 * self.harmonics * len(self.fundamentals)

    @cached_property
    def orders(self) -> Array:
        return np.arange(1.0, self.harmonics + 1)

    @property
    def roughness(self) -> Array:
        """Each function's frequency, as a share of the highest."""
        if self.harmonics > 1:
            return np.tile(self.orders / self.harmonics, 2 * len(self.fundamentals))
        lengths = np.linalg.norm(self.fundamentals, axis=1)
        return np.repeat(lengths / lengths.max(), 2)

    def prepare(self, points: Array) -> Array:
        phases = self.phases(points - self.centre)
        features = np.empty((len(phases), 2, *phases.shape[1:]), np.float32)
        np.cos(phases, out=features[:, 0])
        np.sin(phases, out=features[:, 1])
        return features

    def phases(self, offsets: Array) -> Array:
        """kω·y for offsets y (n, d), with shape (ridges, harmonics, n)."""
        first = self.fundamentals @ offsets.T
        first -= 2 * np.pi * np.rint(first / (2 * np.pi))
        return self.orders.astype(np.float32)[:, None] * first.astype(np.float32)[:, None]

    def design(self, prepared: Array) -> Array:
        return prepared.reshape(self.size, -1)

    def smoothed(self, coefficients: Array, increments: Increments, h: float) -> Array:
        """The coefficients after an increment, through its characteristic function."""
        cosines, sines = coefficients.reshape(-1, 2, self.harmonics).swapaxes(0, 1)
        mean = (self.fundamentals @ increments.drift)[:, None] * self.orders
        variance = np.square(self.fundamentals @ increments.matrix).sum(1)[:, None] * self.orders**2
        return _real((cosines - 1j * sines) * np.exp(h * (1j * mean - variance / 2))).ravel()

    def piece(
        self, prepared: Array, coefficients: Array, increments: Increments, h: float
    ) -> Piece:
        moved = self.smoothed(coefficients, increments, h) if h else coefficients
        cosines, sines = moved.reshape(-1, 2, self.harmonics).swapaxes(0, 1)
        return _FourierPiece(self, prepared, cosines - 1j * sines)


@dataclass(frozen=True, eq=False)
class _FourierPiece:
    family: FourierFeatures
    features: Array  # (ridges, 2, harmonics, n)
    amplitudes: Array  # f = Re Σ amplitudes e^(ikω·y), (ridges, harmonics)

    def value(self) -> Array:
        return self._sum(self.amplitudes)

    def gradient(self) -> Array:
        return self._loaded(1j * self.family.orders * self.amplitudes, self.family.fundamentals)

    def curvature(self, forms: Forms) -> Array:
        second = -(self.family.orders**2) * self.amplitudes
        return self._loaded(second, forms(self.family.fundamentals))

    def bend(self, vectors: Array) -> Array:
        along = (vectors @ self.family.fundamentals.T).astype(np.float32)
        return np.einsum("...nj,jn->...n", along**2, self._second).astype(float)

    def jumps(self, sizes: Array, weights: Array) -> Array:
        if sizes.shape[1] == 1:
            single = weights.astype(np.float32)
            symbols = [_turn(self.family.phases(nodes), single) for nodes in sizes[:, 0]]
            return self._sum(self.amplitudes * np.array(symbols))
        if self.family.harmonics >= 8:
            return np.array([self._tabulated(nodes) @ weights for nodes in sizes])
        (cos, sin), parts = self.features.swapaxes(0, 1), _real(self.amplitudes).astype(np.float32)
        first, second = parts[:, 0, :, None], parts[:, 1, :, None]
        even, odd = first * cos + second * sin, second * cos - first * sin
        total = np.zeros(sizes.shape[:2])
        for control, node in np.ndindex(len(sizes), len(weights)):
            phases = self.family.phases(sizes[control, :, node])
            change = np.einsum("jkn,jkn->n", odd, np.sin(phases))
            phases *= 0.5
            change -= 2 * np.einsum("jkn,jkn->n", even, np.sin(phases, out=phases) ** 2)
            total[control] += weights[node] * change
        return total

    def _tabulated(self, sizes: Array) -> Array:
        """f(x + η) − f(x) for sizes (n, nodes, d), at a cost that the harmonics do not raise."""
        start = np.arctan2(self.features[:, 1, 0], self.features[:, 0, 0], dtype=float).T
        ends = (start + node @ self.family.fundamentals.T for node in sizes.swapaxes(0, 1))
        return np.transpose([self._read(end) for end in ends]) - self._read(start)[:, None]

    def _read(self, phases: Array) -> Array:
        """The sum of the profiles at phases (n, ridges), from the nearest nodes of the table."""
        _, ridges, count = self._table.shape
        places = phases * (count / (2 * np.pi))
        nearest = np.rint(places)
        places -= nearest
        index = (nearest.astype(int) & (count - 1)) + count * np.arange(ridges)
        total = self._table[-1].take(index)
        for row in self._table[-2::-1]:
            total *= places
            total += row.take(index)
        return total.sum(axis=1)

    @cached_property
    def _table(self) -> Array:
        """Four Taylor coefficients of each profile, at 16 or more nodes to the shortest wave."""
        count = 2 ** int(np.ceil(np.log2(16 * self.family.harmonics)))
        turns = 2j * np.pi * self.family.orders / count
        terms = [self.amplitudes * turns**k / factorial(k) for k in range(4)]
        return count / 2 * np.fft.irfft(np.pad(terms, [(0, 0), (0, 0), (1, 0)]), count)

    @cached_property
    def _second(self) -> Array:
        return self._by_ridge(-(self.family.orders**2) * self.amplitudes)

    def _sum(self, amplitudes: Array) -> Array:
        rows = _real(amplitudes).reshape(*amplitudes.shape[:-2], -1).astype(np.float32)
        return (rows @ self.family.design(self.features)).astype(float)

    def _by_ridge(self, amplitudes: Array) -> Array:
        rows = _real(amplitudes).reshape(len(amplitudes), 1, -1).astype(np.float32)
        return (rows @ self.features.reshape(len(rows), rows.shape[-1], -1))[:, 0]

    def _loaded(self, amplitudes: Array, loadings: Array) -> Array:
        """Σ over ridges of each ridge's profile times its loadings, in the cheaper order."""
        if self.family.harmonics == 1:
            return self._sum(loadings.T[..., None] * amplitudes).T
        return (self._by_ridge(amplitudes).T @ loadings.astype(np.float32)).astype(float)


def _real(amplitudes: Array) -> Array:
    """The coefficients of the cosines and sines, along a new axis before the last."""
    return np.stack([amplitudes.real, -amplitudes.imag], axis=-2)


def _turn(phases: Array, weights: Array) -> Array:
    """Σ weights (e^(i phases) − 1), without cancellation."""
    return 1j * (np.sin(phases) @ weights) - 2 * np.sin(phases / 2) ** 2 @ weights
