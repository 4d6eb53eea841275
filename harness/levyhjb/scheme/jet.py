"""The contract for expectations: from ψ = vʰ(t + h, ·), what a step needs of it at each state.

With X̂ the reference process after the step, Dᵏψ = E[ψ(X̂) Hₖ] = E[Dᵏψ(X̂)] for the Hermite weights
Hₖ of Fahim (2011). The grid takes these by transforms or matrices, and regression in closed form.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from levyhjb.model import Array, Coefficient, Diffusion
from levyhjb.scheme.truncation import TruncatedJumps


class Derivatives(Protocol):
    """Each is linear in ψ, and exact if ψ is a constant."""

    @property
    def value(self) -> Array:
        """D⁰ψ, with shape (states,)."""

    @property
    def gradient(self) -> Array:
        """D¹ψ, with shape (states, d)."""

    def second_order(self, diffusion: Diffusion) -> Array:
        """½ A·D²ψ, with shape (controls or 1, states). No Hessian need be formed for it."""


class Jet(Derivatives, Protocol):
    @property
    def hessian(self) -> Array:
        """D²ψ, with shape (states, d, d)."""

    @property
    def psi(self) -> Callable[[Array], Array]:
        """ψ itself, at any states."""

    def jump_integral(self, jumps: TruncatedJumps) -> Array:
        """ν̂ = Σ weights E[ψ(X̂ + η)] over the large jumps, with shape (controls or 1, states)."""


def jet_arguments(function: Coefficient, jet: Jet) -> tuple[object, ...]:
    """The arguments (r, p, gamma, psi) of a user's function, with no Hessian unless it is read."""
    return jet.value, jet.gradient, jet.hessian if "gamma" in function.uses else None, jet.psi


def hermite_weights(volatility: Array, normals: Array, h: float) -> tuple[Array, Array]:
    """H₁ = σ⁻ᵀN/√h and H₂ = σ⁻ᵀ(NNᵀ − I)σ⁻¹/h, for σ of shape (..., d, d) and N of (..., d)."""
    inverse = np.linalg.inv(volatility)
    first = np.einsum("...ji,...j->...i", inverse, normals) / np.sqrt(h)
    precision = inverse.swapaxes(-1, -2) @ inverse
    return first, first[..., :, None] * first[..., None, :] - precision / h
