"""The scheme's expectations on the lattice: by FFT where coefficients allow it, else by matrices."""

from collections.abc import Callable
from functools import partial

import numpy as np

from levyhjb.engines.grid.fourier import Fourier, LongJumps
from levyhjb.engines.grid.quadrature import Quadrature
from levyhjb.model.arrays import Array
from levyhjb.scheme.hermite import hermite_weights
from levyhjb.scheme.split import Split
from levyhjb.scheme.step import Expectations
from levyhjb.scheme.truncation import Moves

# Maps values (nodes,) to several results (rows, nodes).
Operator = Callable[[Array], Array]


class Operators:
    """Builds operators as steps need them, and keeps each for as long as its coefficients last."""

    def __init__(self, fourier: Fourier, fast: bool = True) -> None:
        self.fourier, self.exterior, self.fast = fourier, fourier.exterior, fast
        self._current: tuple[Split, float] | None = None
        self._landing: dict[Moves, Operator] = {}
        self._symbols: dict[Moves, tuple[Array, LongJumps | None]] = {}

    def expect(self, split: Split, h: float, values: Array) -> Expectations:
        if self._current != (split, h):
            self._current = split, h
            self._smoothing = self._transition(split, h)
            self._landing = {
                moves: self._landing.get(moves) or self._jumps(moves)
                for _, moves in split.jumps(False)
            }
            self._symbols = {m: s for m, s in self._symbols.items() if m in split.frame.moves}
        d = split.drift.shape[1]
        rows = self._smoothing(values)
        landed = [jumps(rows[0]) for jumps in self._landing.values()]
        hessian = rows[1 + d :].T.reshape(-1, d, d)
        psi = partial(self.exterior.evaluate, values)
        return Expectations(rows[0], rows[1 : 1 + d].T, hessian, landed, psi)

    def _transition(self, split: Split, h: float) -> Operator:
        """D⁰, D¹ and D² in rows. X's jumps commute with its Gaussian part, so they come first."""
        fourier, carried = self.fourier, split.jumps(True)
        gradient, hessian = fourier.derivatives
        exponent, overshoots = np.zeros(gradient.shape[1:], dtype=complex), []
        for rate, moves in carried:
            symbols, long = self._symbol(moves)
            mass = moves.mass - (long.mass[0] if long else 0)
            compensator = np.tensordot(moves.drift[0, 0], gradient, 1)
            exponent += rate.item() * (symbols[0] - mass + compensator)
            overshoots += [(h * rate.item(), long)] if long else []

        def convolution(symbols: Array) -> Operator:
            def apply(values: Array) -> Array:
                slopes = self.exterior.slopes(values)
                for chance, long in overshoots:  # rare enough to be taken to first order in h
                    values = values + chance * (long(values, slopes)[0] - long.mass[0] * values)
                    slopes = self.exterior.slopes(values)
                return fourier.convolve(values, slopes, symbols)

            return apply

        if split.uniform and self.fast:
            law = np.exp(h * (exponent + fourier.local(split.drift[0], split.covariance[0])))
            weights = [np.ones((1, *law.shape)), gradient, hessian.reshape(-1, *law.shape)]
            return convolution(law * np.concatenate(weights))
        gaussian = self._gaussian(split, h)
        if not carried:
            return gaussian
        jumps = convolution(np.exp(h * exponent)[None])
        return lambda values: gaussian(jumps(values)[0])

    def _gaussian(self, split: Split, h: float) -> Operator:
        """The trapezoidal rule in the normal variable, which converges faster than any power."""
        deviation = np.sqrt(h * np.einsum("nii->ni", split.covariance).max(axis=0))
        gap = np.clip((self.exterior.lattice.spacing / deviation).min(), 0.1, 0.7)
        line = gap * np.arange(-(8 // gap), 8 // gap + 1)
        d = split.drift.shape[1]
        normals = np.stack(np.meshgrid(*[line] * d, indexing="ij"), axis=-1).reshape(-1, d)
        density = np.exp(-(normals**2).sum(axis=1) / 2)
        first, second = hermite_weights(split.volatility[:, None], normals, h)
        weights = np.concatenate(
            [first[..., :1] * 0 + 1, first, second.reshape(*first.shape[:2], -1)], -1
        )
        displacements = h * split.drift[:, None] + np.sqrt(h) * normals @ split.volatility.mT
        rule = np.moveaxis(weights, -1, 0) * density / density.sum()
        return Quadrature(self.exterior, displacements[None], rule)

    def _jumps(self, moves: Moves) -> Operator:
        if moves.mass == 0:
            return lambda values: np.zeros((1, len(values)))
        if not (moves.uniform and self.fast):
            return Quadrature(self.exterior, moves.sizes, moves.weights[None, None])
        symbols, long = self._symbol(moves)

        def apply(values: Array) -> Array:
            slopes = self.exterior.slopes(values)
            landed = self.fourier.convolve(values, slopes, symbols)
            return landed + long(values, slopes) if long else landed

        return apply

    def _symbol(self, moves: Moves) -> tuple[Array, LongJumps | None]:
        if moves not in self._symbols:
            self._symbols[moves] = self.fourier.jumps(moves)
        return self._symbols[moves]
