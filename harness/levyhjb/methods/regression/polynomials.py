"""Polynomials of degree at most two, whose expectations follow from two moments."""

from dataclasses import dataclass

import numpy as np

from levyhjb.methods.regression.family import Forms, Piece
from levyhjb.model import Array
from levyhjb.scheme.pointwise import Increments


@dataclass(frozen=True, eq=False)
class Polynomial:
    """(w·y)^degree for each of some directions w, with y = x − centre and a degree of at most 2."""

    name: str
    centre: Array
    directions: Array
    degree: int

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def roughness(self) -> Array:
        return np.zeros(self.size)

    def prepare(self, points: Array) -> Array:
        return points - self.centre

    def design(self, prepared: Array) -> Array:
        return (self.directions @ prepared.T) ** self.degree

    def smoothed(self, coefficients: Array, increments: Increments, h: float) -> Array:
        return coefficients

    def piece(
        self, prepared: Array, coefficients: Array, increments: Increments, h: float
    ) -> Piece:
        if self.degree < 2:
            slope = self.degree * coefficients @ self.directions
            level = h * increments.drift @ slope if self.degree else coefficients.sum()
            return _Affine(prepared, level, slope)
        hessian = 2 * self.directions.T * coefficients @ self.directions
        spread = h / 2 * (hessian @ increments.matrix * increments.matrix).sum()
        return _Quadratic(prepared + h * increments.drift, spread, hessian)


@dataclass(frozen=True, eq=False)
class _Affine:
    offsets: Array
    level: float
    slope: Array

    def value(self) -> Array:
        return self.level + self.offsets @ self.slope

    def gradient(self) -> Array:
        return self.slope

    def curvature(self, forms: Forms) -> Array:
        return 0 * forms(self.slope[None])

    def bend(self, vectors: Array) -> Array:
        return np.zeros(vectors.shape[:-1])

    def jumps(self, sizes: Array, weights: Array) -> Array:
        return sizes @ self.slope @ weights if self.slope.any() else np.zeros(sizes.shape[:2])


@dataclass(frozen=True, eq=False)
class _Quadratic:
    offsets: Array
    level: float
    hessian: Array

    def value(self) -> Array:
        return self.level + self.bend(self.offsets) / 2

    def gradient(self) -> Array:
        return self.offsets @ self.hessian

    def curvature(self, forms: Forms) -> Array:
        values, vectors = np.linalg.eigh(self.hessian)
        return values[None] @ forms(vectors.T)

    def bend(self, vectors: Array) -> Array:
        turned = (vectors.reshape(-1, len(self.hessian)) @ self.hessian).reshape(vectors.shape)
        return np.einsum("...i,...i->...", turned, vectors)

    def jumps(self, sizes: Array, weights: Array) -> Array:
        first = np.einsum("...i,...i->...", weights @ sizes, self.gradient())
        return first + self.bend(sizes) @ weights / 2
