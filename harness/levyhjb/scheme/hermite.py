"""The Hermite weights, by which E[ψ(X̂) Hₖ] = E[Dᵏψ(X̂)] for X̂ = x + σ√h N + anything else."""

import numpy as np

from levyhjb.model.arrays import Array


def hermite_weights(volatility: Array, normals: Array, h: float) -> tuple[Array, Array]:
    """H₁ = σ⁻ᵀN/√h and H₂ = σ⁻ᵀ(NNᵀ − I)σ⁻¹/h, for σ of shape (..., d, d) and N of (..., d)."""
    inverse = np.linalg.inv(volatility)
    first = np.einsum("...ji,...j->...i", inverse, normals) / np.sqrt(h)
    precision = inverse.swapaxes(-1, -2) @ inverse
    return first, first[..., :, None] * first[..., None, :] - precision / h
