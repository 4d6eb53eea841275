"""What a family of basis functions provides: its expectations under a Gaussian increment.

A family is first `prepared` at some points, which is the costly part. Given coefficients, it then
yields a `Piece`: E[f(x + μh + σ√h N)] at those points, with its derivatives and jumps on demand.
"""

from collections.abc import Callable
from typing import Protocol

from levyhjb.model import Array
from levyhjb.scheme.pointwise import Increments

# Maps directions w (count, d) to quadratic forms wᵀAw (count, forms), one for each A of interest.
Forms = Callable[[Array], Array]


class Piece(Protocol):
    """One term of a function, at n points."""

    def value(self) -> Array: ...

    def gradient(self) -> Array: ...

    def curvature(self, forms: Forms) -> Array:
        """A·D²f for each form's A, with shape (n or 1, forms)."""

    def bend(self, vectors: Array) -> Array:
        """vᵀ D²f v, for vectors (..., n, d)."""

    def jumps(self, sizes: Array, weights: Array) -> Array:
        """Σ weights (f(x + η) − f(x)), for sizes η of shape (controls, n or 1, nodes, d)."""


class Family(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def roughness(self) -> Array:
        """For each function a number from 0 to 1, which says how strongly a fit holds it back."""

    def prepare(self, points: Array) -> Array: ...

    def design(self, prepared: Array) -> Array:
        """The functions at the points, with shape (size, n)."""

    def smoothed(self, coefficients: Array, increments: Increments, h: float) -> Array:
        """The coefficients after an increment, or any that are near them."""

    def piece(
        self, prepared: Array, coefficients: Array, increments: Increments, h: float
    ) -> Piece: ...
