"""A jump term in the plane, for any control.

Short jumps act through their mean and covariance, and long ones land. Both are computed at the
anchor controls only, so that a search need not touch the marks.
"""

from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.problem import JumpTerm
from levyhjb.reference.anchors import Anchors, anchored_moves, blend, blended
from levyhjb.reference.interpolation import smoothstep
from levyhjb.reference.plane.landing import Even, Landing, convolved, gathered
from levyhjb.reference.plane.mesh import Field, Mesh
from levyhjb.reference.space import Nodes, columns


@dataclass(frozen=True, eq=False)
class JumpSum:
    """At each anchor: the drift (2), covariance (3) and mass of the jumps, and their landing."""

    factors: list[Anchors]
    moments: list[Array]
    landing: Landing

    def at(self, nodes: Nodes, u: Array) -> tuple[list[Array], Landing]:
        """The same for controls as rows take them."""
        weights = blend(self.factors, u)

        def landing(field: Field) -> Array:
            if self not in field.sums:
                field.sums[self] = self.landing(field)
            return blended(weights, columns(field.sums[self], nodes))

        return [blended(weights, columns(moment, nodes)) for moment in self.moments], landing


class Term:
    """Builds a term's sums, and keeps them for as long as its size does not change with time."""

    def __init__(
        self, term: JumpTerm, mesh: Mesh, rule: tuple[Array, Array], factors: list[Anchors]
    ) -> None:
        self.given, self.mesh, self.rule, self.factors = term, mesh, rule, factors
        self._kept: tuple[float, JumpSum] | None = None
        self._grids: dict[tuple[int, ...], Even] = {}

    def __call__(self, t: float) -> JumpSum:
        stamp = t if "t" in self.given.size.uses else 0.0
        if self._kept is None or self._kept[0] != stamp:
            self._kept = stamp, self._build(t)
        return self._kept[1]

    def _build(self, t: float) -> JumpSum:
        mesh, (marks, weights) = self.mesh, self.rule
        factors, moves = anchored_moves(self.given, self.factors, t, mesh.points, marks)
        # The spline reads a short jump well, but those of a singular measure would be too stiff.
        short = np.multiply(mesh.spacing, 0.2 if self.given.measure.finite else 1)
        long = smoothstep(np.hypot(moves[..., 0] / short[0], moves[..., 1] / short[1]) - 0.75)
        rates, rest = long * weights, (1 - long) * weights
        x, y = moves[..., 0], moves[..., 1]
        pull = rest - self.given.compensated(marks) * weights
        parts = pull * x, pull * y, rest * x * x, rest * y * y, rest * x * y, rates
        moments = [part.sum(axis=-1) for part in parts]

        moving = tuple(axis for axis in range(2) if moves[..., axis].any()) or (0,)
        even = self._grids.setdefault(moving, Even(mesh, moving))
        if moves.shape[1] == 1:
            return JumpSum(factors, moments, convolved(even, moves[:, 0], rates[:, 0]))
        return JumpSum(factors, moments, gathered(even, moves, rates))
