"""The linear operators of both schemes: by FFT where coefficients allow it, else as matrices."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from levyhjb.engines.grid.banded import banded
from levyhjb.engines.grid.folded import folded
from levyhjb.engines.grid.fourier import Fourier
from levyhjb.engines.grid.long_jumps import LongJumps
from levyhjb.engines.grid.quadrature import Quadrature
from levyhjb.model.arrays import Array
from levyhjb.scheme.frame import Frame
from levyhjb.scheme.hermite import hermite_weights
from levyhjb.scheme.split import Split
from levyhjb.scheme.step import Expectations
from levyhjb.scheme.truncation import Moves

# Maps values (nodes,) to several results (rows, nodes).
Operator = Callable[[Array], Array]
Terms = Sequence[tuple[Array, Moves]]


class Operators:
    """Builds operators on one padded lattice. With `fast=False` all but X's jumps are matrices."""

    def __init__(self, fourier: Fourier, fast: bool = True) -> None:
        self.fourier, self.exterior, self.fast = fourier, fourier.exterior, fast
        self.entries = 0  # of the latest matrix for a Gaussian step
        self._symbols: dict[Moves, tuple[Array, LongJumps | None]] = {}
        self._landings: dict[Moves, Operator] = {}

    def keep_only(self, frame: Frame) -> None:
        """Forget the jumps of earlier times."""
        self._symbols = {m: kept for m, kept in self._symbols.items() if m in frame.moves}
        self._landings = {m: kept for m, kept in self._landings.items() if m in frame.moves}

    def expectations(self, split: Split, h: float) -> Callable[[Array], Expectations]:
        """What Fahim's step needs. X's jumps commute with its Gaussian part, so they come first."""
        carried, d = split.jumps(True), split.drift.shape[1]
        if split.uniform and self.fast:
            gradient, hessian = self.fourier.derivatives
            law = self._reference_law(split, h)
            weights = [np.ones_like(law), gradient, hessian.reshape(-1, *law.shape[1:])]
            smooth = self._convolution(law * np.concatenate(weights), h, before=carried)
        else:
            smooth = self._after(carried, h, self._hermite(split, h))
        landings = [self._landing(moves) for _, moves in split.jumps(False)]

        def expect(values: Array) -> Expectations:
            rows = smooth(values)
            landed = [landing(rows[0]) for landing in landings]
            psi = partial(self.exterior.evaluate, values)
            hessian = rows[1 + d :].T.reshape(-1, d, d)
            return Expectations(rows[0], rows[1 : 1 + d].T, hessian, landed, psi)

        return expect

    def batched(self, split: Split, h: float) -> Operator:
        """Fahim's step for each control, less its reward, as one symbol each."""
        reference = self.fourier.local(split.drift, split.covariance)
        remainder = self._generator(split.frame, split.jumps(False)) - reference
        symbols = self._reference_law(split, h) * (1 + h * remainder)
        return self._convolution(symbols, h, before=split.jumps(True), after=split.jumps(False))

    def held(self, frame: Frame, h: float) -> Operator:
        """The discounted expectation over a step, for each control held fixed."""
        shared, own = frame.shared_jumps(True), frame.shared_jumps(False)
        if frame.uniform and self.fast:
            symbols = np.exp(h * self._generator(frame, frame.jumps))
            return self._convolution(symbols, h, before=shared, after=own)
        # With coefficients frozen at x, the state either jumps once or else diffuses.
        still = 1 - h * sum((rate * moves.mass for rate, moves in own), np.zeros((1, 1)))
        drift = sum((rate[..., None] * moves.drift for rate, moves in own), frame.drift)
        duration = (h / still)[..., None]
        values, vectors = np.linalg.eigh(duration[..., None] * frame.covariance)
        spread = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        normals, weights = self._normal_rule(np.abs(spread).max(axis=(0, 1, 3)))
        moved = (duration * drift)[:, :, None] + normals @ spread.mT
        diffuse = Quadrature(self.exterior, moved, weights[None, None])
        self.entries = diffuse.matrix.nnz
        landings = [(h * rate, self._landing(moves)) for rate, moves in own]
        discounted = np.exp(-h * frame.discount)

        def apply(values: Array) -> Array:
            jumped = sum(chance * landing(values) for chance, landing in landings)
            return discounted * (still * diffuse(values) + jumped)

        return self._after(shared, h, apply)

    def negative_weight(self, frame: Frame, h: float) -> float:
        """The largest sum of negative weights among `held`'s kernels, for a uniform frame."""
        kernels = self.fourier.kernels(np.exp(h * self._generator(frame, frame.jumps)))
        return float(np.maximum(-kernels, 0).reshape(len(kernels), -1).sum(axis=1).max())

    def _generator(self, frame: Frame, terms: Terms) -> Array:
        """The symbol, for each control, of the local terms and of the given jumps."""
        local = self.fourier.local(frame.drift[:, 0], frame.covariance[:, 0])
        return local - self._rows(frame.discount) + self._jump_symbol(terms)

    def _reference_law(self, split: Split, h: float) -> Array:
        local = self.fourier.local(split.drift, split.covariance)
        return np.exp(h * (local + self._jump_symbol(split.jumps(True))))

    def _jump_symbol(self, terms: Terms) -> Array:
        """The large jumps with their compensators, but for those that overshoot the pad."""
        total = self._rows(np.zeros(1))
        for rate, moves in terms:
            compensator = np.tensordot(moves.drift[:, 0], self.fourier.derivatives[0], 1)
            total = total + self._rows(rate) * (self._symbol(moves)[0] + compensator)
        return total

    def _rows(self, array: Array) -> Array:
        return array.reshape(-1, *[1] * len(self.fourier.shape))

    def _convolution(
        self, symbols: Array, h: float, before: Terms = (), after: Terms = ()
    ) -> Operator:
        """The terms' overshooting jumps are rare enough to be added to first order in h.

        Those that no control touches can come before the rest, with which they commute.
        """
        early, late = (
            [(h * rate, long) for rate, moves in terms if (long := self._symbol(moves)[1])]
            for terms in (before, after)
        )

        convolve = (
            banded(self.fourier, symbols)
            or folded(self.fourier, symbols)
            or partial(self.fourier.convolve, symbols=symbols)
        )
        if self.fourier.flat and not early and not late:
            return lambda values: convolve(values, values[:0])

        def apply(values: Array) -> Array:
            slopes = self.exterior.slopes(values)
            for chance, long in early:
                values = values + (chance * long(values, slopes))[0]
                slopes = self.exterior.slopes(values)
            result = convolve(values, slopes)
            for chance, long in late:
                result = result + chance * long(values, slopes)
            return result

        return apply

    def _after(self, terms: Terms, h: float, then: Operator) -> Operator:
        """An operator preceded by the exact transition of jumps that are the same everywhere."""
        if not terms:
            return then
        first = self._convolution(np.exp(h * self._jump_symbol(terms)), h, before=terms)
        return lambda values: then(first(values)[0])

    def _hermite(self, split: Split, h: float) -> Operator:
        """D⁰, D¹ and D² in rows."""
        spread = np.sqrt(h) * split.volatility
        normals, weights = self._normal_rule(np.abs(spread).max(axis=(0, 2)))
        first, second = hermite_weights(split.volatility[:, None], normals, h)
        rows = [np.ones_like(first[..., :1]), first, second.reshape(*first.shape[:2], -1)]
        moved = h * split.drift[:, None] + normals @ spread.mT
        rule = np.moveaxis(np.concatenate(rows, axis=-1), -1, 0) * weights
        smooth = Quadrature(self.exterior, moved[None], rule)
        self.entries = smooth.matrix.nnz
        return smooth

    def _normal_rule(self, deviation: Array) -> tuple[Array, Array]:
        """The trapezoidal rule, which for a normal weight converges faster than any power."""
        gap = np.clip((self.exterior.lattice.spacing / (deviation + 1e-300)).min(), 0.1, 0.8)
        line, d = gap * np.arange(-(8.01 // gap), 8.01 // gap + 1), len(deviation)
        normals = np.stack(np.meshgrid(*[line] * d, indexing="ij"), axis=-1).reshape(-1, d)
        density = np.exp(-(normals**2).sum(axis=1) / 2)
        return normals, density / density.sum()

    def _landing(self, moves: Moves) -> Operator:
        """Σ weights ψ(x + sizes), for each control."""
        if moves not in self._landings:
            self._landings[moves] = self._new_landing(moves)
        return self._landings[moves]

    def _new_landing(self, moves: Moves) -> Operator:
        if moves.mass == 0:
            return lambda values: np.zeros((1, len(values)))
        if not (moves.uniform and self.fast):
            return Quadrature(self.exterior, moves.sizes, moves.weights[None, None])
        symbols, long = self._symbol(moves)

        def apply(values: Array) -> Array:
            slopes = self.exterior.slopes(values)
            landed = self.fourier.convolve(values, slopes, symbols) + moves.mass * values
            return landed + long(values, slopes) if long else landed

        return apply

    def _symbol(self, moves: Moves) -> tuple[Array, LongJumps | None]:
        if moves not in self._symbols:
            sizes = moves.sizes[:, 0]
            short = self.fourier.reaches(sizes)
            long = None if short.all() else LongJumps(self.fourier, sizes, moves.weights * ~short)
            self._symbols[moves] = self.fourier.jumps(sizes, moves.weights * short), long
        return self._symbols[moves]
