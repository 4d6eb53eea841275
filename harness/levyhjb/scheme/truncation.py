"""A jump term with its small jumps removed: the cutoff κ, and what stands in for them.

    ∫ (v(x+η) − v − compensated η·Dv) ν(dz)
        ≈ ∫_{|z|>κ} (v(x+η) − v) ν(dz) + drift·Dv + ½ covariance·D²v

The covariance is ∫_{|z|≤κ} ηηᵀ dν when a Brownian motion replaces the small jumps, and zero when
they are dropped.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.model import Array, Diffusion, JumpTerm
from levyhjb.model.measures.base import COARSE, Detail, Nodes


@dataclass(frozen=True, eq=False)
class TruncatedJumps:
    """The jumps of one term at a time, with leading axes (controls or 1, points or 1)."""

    sizes: Array  # (..., nodes, d)
    weights: Array  # (nodes,), summing to λ_κ
    drift: Array  # (..., d)
    diffusion: Diffusion  # of the Brownian motion that replaces the small jumps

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
        return self.sizes.shape[1] == 1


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
        small = term.measure.small_nodes(cutoff, detail.parts)
        return cls(term, cutoff, large, small, gaussian)

    def sizes(self, t: float, points: Array, controls: Array) -> Array:
        """η at the large marks, then the small, for controls (count, points or 1, components)."""
        marks = np.concatenate([self.large.marks, self.small.marks])
        if not len(marks):
            return np.zeros((1, 1, 0, points.shape[-1]))
        return self.term.size(t, points[None, :, None], controls[:, :, None], marks[None, None])

    def jumps(self, sizes: Array) -> TruncatedJumps:
        large, small, count = self.large, self.small, len(self.large.weights)
        shape = *sizes.shape[:2], count + len(small.weights), sizes.shape[3]
        sizes = np.broadcast_to(sizes, shape)
        removed = large.weights * self.term.compensated(large.marks)
        kept = small.weights * (1 - self.term.compensated(small.marks))
        diffusion = Diffusion(sizes[:, :, count:].mT * np.sqrt(small.weights * self.gaussian))
        drift = np.append(-removed, kept) @ sizes
        return TruncatedJumps(sizes[:, :, :count], large.weights, drift, diffusion)

    def at(self, t: float, points: Array, controls: Array) -> TruncatedJumps:
        return self.jumps(self.sizes(t, points, controls))
