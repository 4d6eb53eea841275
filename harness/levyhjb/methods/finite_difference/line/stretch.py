"""The map from evenly spaced coordinates ξ to states, x = centre + scale·sinh(ξ/scale).

A volatility that grows with the state, as a price's does, is nearly even in ξ.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from levyhjb.model import Array


@dataclass(frozen=True)
class Stretch:
    """With no scale, ξ is the state itself."""

    centre: float = 0.0
    scale: float | None = None

    def __call__(self, coordinate: Any) -> Any:
        if self.scale is None:
            return coordinate
        return self.centre + self.scale * np.sinh(coordinate / self.scale)

    def inverse(self, x: Any) -> Any:
        return x if self.scale is None else self.scale * np.arcsinh((x - self.centre) / self.scale)

    def cell(self, x: Array, h: float) -> Any:
        """Half the distance between the states at ξ − h and at ξ + h."""
        if self.scale is None:
            return h
        return np.hypot(self.scale, x - self.centre) * np.sinh(h / self.scale)

    def moments(self, x: Array, h: float, drift: Array, variance: Array) -> tuple[Array, Array]:
        """The drift and variance of ξ, by Itô's formula in differences, so that x has its own."""
        if self.scale is None:
            return drift, variance
        cell, bend = self.cell(x, h), (x - self.centre) * 4 * np.sinh(h / self.scale / 2) ** 2
        return (drift - variance * bend / (2 * cell**2)) * h / cell, variance * (h / cell) ** 2
