"""The Hamiltonian, in the one place where the probabilistic schemes assemble it:

    H(u) = drift·D¹ψ + ½ A·D²ψ − discount D⁰ψ + reward + Σ intensity · (jump term)

The grid applies it to values at its nodes and to plane waves, and regression to a fitted function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from levyhjb.model import Array, Coefficient, Coefficients, Diffusion
from levyhjb.scheme.jet import Derivatives, Jet
from levyhjb.scheme.truncation import TruncatedJumps, Truncation

_MANY_ROWS, _SPARSE = 64, 16  # so many rows, with one entry in so many changed, are worth sparsity


class LocalCoefficients(NamedTuple):
    """The running coefficients, with leading axes (controls or 1, states or 1)."""

    drift: Array
    diffusion: Diffusion
    discount: Array
    reward: Array | float
    intensities: Sequence[Array]

    @classmethod
    def of(
        cls, data: Coefficients, terms: Sequence[Truncation], at: Callable[[Coefficient], Array]
    ) -> "LocalCoefficients":
        diffusion, rates = Diffusion(at(data.volatility)), [at(j.term.intensity) for j in terms]
        return cls(at(data.drift), diffusion, at(data.discount), at(data.reward), rates)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H as a function of controls (count, states or 1, components), as an optimiser takes it."""

    jet: Jet
    coefficients: Callable[[Array], LocalCoefficients]
    jump_terms: Callable[[Array], Sequence[Array]]

    def __call__(self, controls: Array) -> Array:
        total = bracket(self.jet, self.coefficients(controls), self.jump_terms(controls))
        return np.broadcast_to(total, (len(controls), len(self.jet.value)))


def bracket(jet: Derivatives, local: LocalCoefficients, jump_terms: Sequence[Array]) -> Array:
    """All that stands inside the inf-sup."""
    earned = local.reward - local.discount * jet.value
    total = generator(jet, local.drift, local.diffusion) + earned
    for intensity, term in zip(local.intensities, jump_terms, strict=True):
        total = total + intensity * term
    return total


def mcq(jet: Jet, jumps: TruncatedJumps) -> Array:
    """A jump term: ν̂ − λ_κ D⁰ψ, its compensator, and what stands in for its small jumps."""
    large = jet.jump_integral(jumps) - jumps.mass * jet.value
    return large + generator(jet, jumps.drift, jumps.diffusion)


def generator(jet: Derivatives, drift: Array, diffusion: Diffusion) -> Array:
    """drift·D¹ψ + ½ A·D²ψ."""
    if drift.shape[-1] > 1 and not drift.any():  # spares a method the gradient
        return jet.second_order(diffusion)
    return dot(drift, jet.gradient) + jet.second_order(diffusion)


def dot(rows: Array, vectors: Array) -> Array:
    """Inner products of rows (..., states or 1, d) with vectors (states, d)."""
    if rows.ndim < 3 or rows.shape[1] > 1 or rows.shape[2] == 1:
        return np.einsum("...i,...i->...", rows, vectors)
    changes = rows[:, 0] - rows[0]
    if len(rows) < _MANY_ROWS or np.count_nonzero(changes) > changes.size // _SPARSE:
        return rows[:, 0] @ vectors.T
    products = csr_array(changes) @ vectors.T  # rows that differ in few entries cost O(1) each
    products += rows[0] @ vectors.T
    return products
