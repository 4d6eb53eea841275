"""Least squares on a basis of several families, and the jet of a fitted function in closed form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.family import Family, Forms, Piece
from levyhjb.model import AccuracyError, Array, Diffusion, blocks
from levyhjb.scheme.hamiltonian import dot
from levyhjb.scheme.pointwise import Increments
from levyhjb.scheme.truncation import TruncatedJumps

BLOCK, _SINGLE = 1024, 400  # states in one evaluation; functions whose products may be rounded
_KEPT = 2**27  # the most features that a regression keeps, rather than computes again


@dataclass(frozen=True, eq=False)
class BasisJet:
    """A function at n points. Its Hessians are only ever contracted, unless a user reads them."""

    pieces: Sequence[Piece]
    shape: tuple[int, ...]  # (n, d)
    psi: Callable[[Array], Array]

    @cached_property
    def value(self) -> Array:
        return sum((piece.value() for piece in self.pieces), np.zeros(self.shape[0]))

    @cached_property
    def gradient(self) -> Array:
        return _total([piece.gradient() for piece in self.pieces], self.shape)

    @cached_property
    def diagonal(self) -> Array:
        return self.curvature(np.square)

    @cached_property
    def hessian(self) -> Array:
        flat = self.curvature(lambda w: (w[:, :, None] * w[:, None]).reshape(len(w), -1))
        return flat.reshape(*self.shape, -1)

    def curvature(self, forms: Forms) -> Array:
        parts = [piece.curvature(forms) for piece in self.pieces]
        return _total(parts, (self.shape[0], parts[0].shape[1]))

    def second_order(self, diffusion: Diffusion) -> Array:
        volatility = diffusion.volatility
        if volatility.ndim == 3:
            return dot(volatility**2 / 2, self.diagonal)
        if volatility.size == 0:
            return np.zeros((1, 1))
        shared, small = volatility.shape[1] == 1, self.shape[1] <= 4
        if small or (not shared and volatility.shape[-1] > 2):
            squares = (volatility @ volatility.mT).reshape(*volatility.shape[:2], -1)
            return dot(squares, self.hessian.reshape(self.shape[0], -1)) / 2
        if shared:
            return self.curvature(lambda w: np.square(w @ volatility[:, 0]).sum(axis=-1).T).T / 2
        columns = np.moveaxis(volatility, -1, 0)
        return np.sum([piece.bend(columns) for piece in self.pieces], axis=(0, 1)) / 2

    def jump_integral(self, jumps: TruncatedJumps) -> Array:
        return jumps.mass * self.value + self.changes(jumps.sizes, jumps.weights)

    def changes(self, sizes: Array, weights: Array) -> Array:
        """Σ weights (f(x + η) − f(x)), for sizes η of shape (controls, n or 1, marks, d)."""
        parts = (piece.jumps(sizes, weights) for piece in self.pieces if len(weights))
        return sum(parts, np.zeros((1, 1)))


@dataclass(frozen=True, eq=False)
class Basis:
    """Families of functions, and the reference increments under which they are averaged."""

    families: tuple[Family, ...]
    increments: Increments

    @property
    def size(self) -> int:
        return sum(family.size for family in self.families)

    def __str__(self) -> str:
        return ", ".join(f"{family.name} {family.size}" for family in self.families)

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([0, *(family.size for family in self.families)])
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def roughness(self) -> Array:
        return np.concatenate([family.roughness for family in self.families])

    def at(self, points: Array) -> "Block":
        return Block(self, points, [family.prepare(points) for family in self.families])

    def smoothed(self, coefficients: Array, h: float) -> Array:
        pairs, increments = zip(self.families, self.parts, strict=True), self.increments
        return np.concatenate([f.smoothed(coefficients[own], increments, h) for f, own in pairs])

    def evaluate(self, coefficients: Array, states: Array, h: float = 0.0) -> Array:
        """The function, averaged over an increment of length h, at states of any shape."""
        states = np.asarray(states, dtype=float)
        flat = states.reshape(-1, states.shape[-1])
        parts = blocks(len(flat), BLOCK)
        values = [self.at(flat[own]).jet(coefficients, h).value for own in parts]
        return np.concatenate([np.empty(0), *values]).reshape(states.shape[:-1])


@dataclass(frozen=True, eq=False)
class Block:
    """A basis at some points."""

    basis: Basis
    points: Array
    prepared: list[Array]

    def jet(self, coefficients: Array, h: float = 0.0) -> BasisJet:
        """D⁰ψ, D¹ψ and D²ψ for a step h in closed form; with no step, ψ and its derivatives."""
        basis = self.basis
        parts = zip(basis.families, self.prepared, basis.parts, strict=True)
        pieces = [f.piece(at, coefficients[own], basis.increments, h) for f, at, own in parts]
        return BasisJet(pieces, self.points.shape, partial(basis.evaluate, coefficients, h=h))

    @cached_property
    def designs(self) -> list[Array]:
        return [f.design(own) for f, own in zip(self.basis.families, self.prepared, strict=True)]

    def moments(self, values: Array) -> Array:
        """Σ over the points of each basis function times the values (n, ...)."""
        return np.concatenate([rows @ values.astype(rows.dtype) for rows in self.designs])


class Regression:
    """Least squares on fixed points, with one Cholesky factor for every step."""

    def __init__(self, basis: Basis, points: Array, block: int) -> None:
        self.basis, self.points = basis, points
        self._slices = blocks(len(points), block)
        self._kept: list[Block] = []
        if len(points) * basis.size <= _KEPT:
            self._kept = list(self)
        self.gram = np.zeros((basis.size, basis.size))
        for own in self:
            for i, j in combinations_with_replacement(range(len(basis.parts)), 2):
                rows, columns = basis.parts[i], basis.parts[j]
                self.gram[rows, columns] += products(own.designs[i], own.designs[j])
        self.gram = np.triu(self.gram) + np.triu(self.gram, 1).T
        self.solve = normal_equations(self.gram, basis.roughness)

    def __iter__(self) -> Iterator[Block]:
        return iter(self._kept or (self.basis.at(self.points[own]) for own in self._slices))

    def fit(self, target: Callable[[Block], Array], start: Array) -> Array:
        """The coefficients of a function. Only its difference from `start` is held back."""
        moments = (own.moments(target(own) - own.jet(start).value) for own in self)
        return start + self.solve(sum(moments, np.zeros(self.basis.size)))


def products(left: Array, right: Array) -> Array:
    """left rightᵀ. Only many waves, which the penalty conditions, stay in single precision."""
    if left is right:
        left = left if len(left) > _SINGLE else left.astype(float)
        return left @ left.T
    return left.astype(float) @ right.astype(float).T


def normal_equations(gram: Array, roughness: Array) -> Callable[[Array], Array]:
    """The map from moments to coefficients, with a penalty that grows with the frequency."""
    penalty = (tuning.RIDGE + tuning.ROUGH_RIDGE * roughness**2) * gram.diagonal() + 1e-30
    system = gram.copy()
    system[np.diag_indices(len(gram))] += penalty
    try:
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        if np.isfinite(factor[0].diagonal()).all():
            return partial(cho_solve, factor, check_finite=False)
    except LinAlgError:
        pass
    raise AccuracyError(
        f"The regression on {len(gram):,} basis functions is singular or overflows: the simulated "
        "states are too few, too nearly alike or too large. Use more paths, or coordinates in "
        "which every component moves by about 1."
    )


def _total(parts: list[Array], shape: tuple[int, ...]) -> Array:
    total = np.zeros(shape)
    for part in parts:
        total += part
    return total
