"""A jump term with its small jumps removed: the cutoff κ, and what stands in for them.

    ∫ (v(x+η) − v − compensated η·Dv) ν(dz)
        ≈ ∫_{|z|>κ} (v(x+η) − v) ν(dz) + drift·Dv + ½ covariance·D²v

The covariance is ∫_{|z|≤κ} ηηᵀ dν when a Brownian motion replaces the small jumps, and zero when
they are dropped.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from levyhjb.model.arrays import Array, collapse
from levyhjb.model.measure import COARSE, Detail, Measure, Nodes
from levyhjb.model.problem import JumpTerm

LEAST_CUTOFF = 2.0**-36


@dataclass(frozen=True, eq=False)
class Moves:
    """The jumps of one term at a time, with leading axes (controls or 1, points or 1)."""

    sizes: Array  # (..., nodes, d)
    weights: Array  # (nodes,), summing to λ_κ
    drift: Array  # (..., d)
    covariance: Array  # (..., d, d)

    @cached_property
    def extent(self) -> Array:
        """The longest jump (down, up), by component."""
        axes = (0, 1, 2)
        return np.array([-self.sizes.min(axes, initial=0), self.sizes.max(axes, initial=0)])

    @cached_property
    def mass(self) -> float:
        return float(self.weights.sum())

    @property
    def uniform(self) -> bool:
        """Whether the jumps are the same at every point."""
        return self.sizes.shape[1] == self.drift.shape[1] == self.covariance.shape[1] == 1


@dataclass(frozen=True, eq=False)
class Truncation:
    """A jump term with quadrature rules on both sides of its cutoff."""

    term: JumpTerm
    cutoff: float
    large: Nodes
    small: Nodes
    gaussian: bool

    @classmethod
    def of(
        cls,
        term: JumpTerm,
        cutoff: float,
        gaussian: bool = True,
        reach: float = np.inf,
        detail: Detail = COARSE,
    ) -> "Truncation":
        """A finite measure is never cut, whatever the cutoff."""
        cutoff = 0.0 if term.measure.finite else cutoff
        large = term.measure.nodes(cutoff, reach, detail._replace(edge=term.compensate == "small"))
        small = term.measure.refined_small_nodes(cutoff, detail.parts)
        return cls(term, cutoff, large, small, gaussian)

    def sizes(self, t: float, points: Array, controls: Array) -> Array:
        """η at the large nodes and then the small ones, with shape (controls, points, nodes, d)."""
        marks = np.concatenate([self.large.marks, self.small.marks])
        if not len(marks):
            return np.zeros((1, 1, 0, points.shape[-1]))
        sizes = self.term.size(t, points[None, :, None], controls[:, None, None], marks[None, None])
        sizes = collapse(sizes, 2)
        return np.broadcast_to(sizes, (*sizes.shape[:2], len(marks), points.shape[-1]))

    def moves(self, sizes: Array) -> Moves:
        large, small = np.split(sizes, [len(self.large.weights)], axis=2)
        kept = self.small.weights * (1 - self.term.compensated(self.small.marks))
        removed = self.large.weights * self.term.compensated(self.large.marks)
        covariance = small.swapaxes(2, 3) * (self.small.weights * self.gaussian) @ small
        return Moves(large, self.large.weights, kept @ small - removed @ large, covariance)


@lru_cache(maxsize=256)
def cutoff_for_mass(measure: Measure, mass: float) -> float:
    """The κ ≤ 1 beyond which ν has about the given mass."""
    if measure.finite:
        return 0.0
    marks, weights = measure.nodes(LEAST_CUTOFF, reach=2.0)
    radii = np.linalg.norm(marks, axis=-1)
    order = np.argsort(-radii)
    cutoff = np.interp(mass, np.cumsum(weights[order]) - weights[order] / 2, radii[order])
    return float(np.clip(cutoff, LEAST_CUTOFF, 1.0))
