"""A jump term in the plane, split into a diffusion and an integral over long jumps.

Short jumps act through their mean and covariance, and long ones land. Both are computed at the
anchor controls only, so that a search need not touch the marks.
"""

from dataclasses import dataclass

import numpy as np

from levyhjb.methods.finite_difference import tuning
from levyhjb.methods.finite_difference.anchors import Anchors, anchored_moves, blend, blended
from levyhjb.methods.finite_difference.interpolation import smoothstep
from levyhjb.methods.finite_difference.plane import landing
from levyhjb.methods.finite_difference.plane.landing import Landing, UniformGrid
from levyhjb.methods.finite_difference.plane.mesh import PlaneMesh, PlaneValues
from levyhjb.methods.finite_difference.space import Nodes, columns
from levyhjb.model import Array, JumpTerm


@dataclass(frozen=True, eq=False)
class PlaneJumpSum:
    """At each anchor: the drift (2), covariance (3) and mass of the jumps, and their landing."""

    factors: list[Anchors]
    moments: list[Array]
    landing: Landing

    def at(self, nodes: Nodes, u: Array) -> tuple[list[Array], Landing]:
        """The same for controls as rows take them."""
        weights = blend(self.factors, u)

        def integral(field: PlaneValues) -> Array:
            if self not in field.sums:
                field.sums[self] = self.landing(field)
            return blended(weights, columns(field.sums[self], nodes))

        return [blended(weights, columns(moment, nodes)) for moment in self.moments], integral


class PlaneJumps:
    """Builds a term's sums, and keeps them for as long as its size does not change with time."""

    def __init__(
        self, term: JumpTerm, mesh: PlaneMesh, rule: tuple[Array, Array], factors: list[Anchors]
    ) -> None:
        self.given, self.mesh, self.rule, self.factors = term, mesh, rule, factors
        self._kept: tuple[float, PlaneJumpSum] | None = None
        self._grids: dict[tuple[int, ...], UniformGrid] = {}

    def __call__(self, t: float) -> PlaneJumpSum:
        stamp = t if "t" in self.given.size.uses else 0.0
        if self._kept is None or self._kept[0] != stamp:
            self._kept = stamp, self._build(t)
        return self._kept[1]

    def _build(self, t: float) -> PlaneJumpSum:
        mesh, (marks, weights) = self.mesh, self.rule
        factors, moves = anchored_moves(self.given, self.factors, t, mesh.points, marks)
        long = smoothstep(np.linalg.norm(moves / mesh.spacing, axis=-1) - tuning.SHORT_JUMP)
        rates, rest = long * weights, (1 - long) * weights
        x, y = moves[..., 0], moves[..., 1]
        pull = rest - self.given.compensated(marks) * weights
        parts = pull * x, pull * y, rest * x * x, rest * y * y, rest * x * y, rates
        moments = [part.sum(axis=-1) for part in parts]

        moving = tuple(axis for axis in range(2) if moves[..., axis].any()) or (0,)
        even = self._grids.setdefault(moving, UniformGrid(mesh, moving))
        if moves.shape[1] == 1:
            return PlaneJumpSum(factors, moments, landing.convolved(even, moves[:, 0], rates[:, 0]))
        return PlaneJumpSum(factors, moments, landing.gathered(even, moves, rates))
