"""Gaussian radial functions, whose expectations under a Brownian step are Gaussians again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.methods.regression.family import Forms, Piece
from levyhjb.model import Array
from levyhjb.scheme.pointwise import Increments


@dataclass(frozen=True, eq=False)
class GaussianRadial:
    """exp(−γ|z|²) for several γ, with z = σ⁻¹(x − centre): a free function of the radius.

    σ is the reference volatility, under whose increments a Gaussian stays one.
    """

    name: str
    centre: Array
    whiten: Array
    rates: Array

    @property
    def size(self) -> int:
        return len(self.rates)

    @property
    def roughness(self) -> Array:
        return 0.1 * self.rates / self.rates.max()

    def prepare(self, points: Array) -> Array:
        return (points - self.centre) @ self.whiten.T

    def design(self, prepared: Array) -> Array:
        return gaussians(np.square(prepared).sum(axis=1), self.rates).T

    def smoothed(self, coefficients: Array, increments: Increments, h: float) -> Array:
        return coefficients

    def piece(
        self, prepared: Array, coefficients: Array, increments: Increments, h: float
    ) -> Piece:
        widening = 1 + 2 * h * self.rates
        heights = coefficients * widening ** (-len(self.centre) / 2)
        places = prepared + h * self.whiten @ increments.drift
        return _RadialPiece(self.whiten, places, self.rates / widening, heights)


@dataclass(frozen=True, eq=False)
class _RadialPiece:
    whiten: Array
    places: Array
    rates: Array
    heights: Array

    def value(self) -> Array:
        return self._profile[0]

    def gradient(self) -> Array:
        return 2 * self._profile[1][:, None] * self._outward

    def curvature(self, forms: Forms) -> Array:
        _, first, second = self._profile[..., None]
        return 2 * first * forms(self.whiten).sum(axis=0) + 4 * second * forms(self._outward)

    def bend(self, vectors: Array) -> Array:
        _, first, second = self._profile
        lengths = np.square(vectors @ self.whiten.T).sum(axis=-1)
        return 2 * first * lengths + 4 * second * (vectors * self._outward).sum(axis=-1) ** 2

    def jumps(self, sizes: Array, weights: Array) -> Array:
        lengths = np.square(sizes @ self.whiten.T).sum(axis=-1)
        squares = self._squares[:, None] + 2 * (sizes @ self._outward[..., None])[..., 0] + lengths
        landed = [gaussians(one, self.rates) @ self.heights @ weights for one in squares]
        return np.array(landed) - weights.sum() * self.value()

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.places).sum(axis=1)

    @cached_property
    def _outward(self) -> Array:
        return self.places @ self.whiten

    @cached_property
    def _profile(self) -> Array:
        """The function and its first two derivatives in |z|²."""
        factors = self.heights * (-self.rates) ** np.arange(3)[:, None]
        return factors @ gaussians(self._squares, self.rates).T


def gaussians(squares: Array, rates: Array) -> Array:
    return np.exp(np.maximum(-squares[..., None] * rates, -60))
