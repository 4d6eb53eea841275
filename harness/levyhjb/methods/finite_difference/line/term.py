"""A jump term on a line, for any control: by FFT or by a sparse matrix.

A size that does not depend on the state is summed by FFT: at each control of a finite set, or at
anchors if it depends on one side of a box. Any other is gathered node by node.
"""

from functools import partial
from math import prod

import numpy as np

from levyhjb.methods.finite_difference import tuning
from levyhjb.methods.finite_difference.anchors import Anchors, anchored_moves, blend, blended
from levyhjb.methods.finite_difference.half_line import MarkResolution
from levyhjb.methods.finite_difference.line.jumps import REACH, LineJumpSum, jump_sum
from levyhjb.methods.finite_difference.line.mesh import LineMesh
from levyhjb.methods.finite_difference.marks import MarkTable
from levyhjb.methods.finite_difference.space import EVERY, Nodes, columns
from levyhjb.model import Array, JumpTerm
from levyhjb.optimize.mesh import ControlMesh


class LineJumps:
    """Builds a term's sums, and keeps them for as long as its size does not change with time.

    `gathered` counts the marks that are summed node by node, and `kernels` the anchors.
    """

    def __init__(
        self,
        given: JumpTerm,
        table: MarkTable,
        mesh: LineMesh,
        game: ControlMesh,
        refinement: float,
    ) -> None:
        self.given, self.mesh, uses = given, mesh, given.size.uses
        self._sums: dict[bytes, tuple[float, LineJumpSum]] = {}
        self._anchored: tuple[list[Anchors], LineJumpSum] | None = None
        h, width = mesh.spacing, mesh.size * mesh.spacing
        self.rule = table.rule(MarkResolution(refinement, tuning.GATHERED[0] * h, width))
        self.gathered, self.kernels = len(self.rule[1]), 0
        self._factors: list[Anchors] | None = None
        if "x" in uses or not self.gathered:
            return
        if "u" in uses and any(game.continuous):
            fine = Anchors.of(game, 1 + round(tuning.ANCHORS * refinement**0.5))
            rough = Anchors.of(game, tuning.ROUGH_ANCHORS)
            needed = anchored_moves(given, rough, 0.0, mesh.points, self.rule[0])[0]
            if "t" in uses or len(needed) > 1:
                return
            self._factors = [a if b in needed else b for a, b in zip(fine, rough, strict=True)]
            self.kernels = prod(len(a.values) for a in self._factors if a not in rough)
        even = MarkResolution(refinement, tuning.CONVOLVED[0] * h, REACH * width, even=True)
        self.rule, self.gathered = table.rule(even), 0

    def at(self, t: float, nodes: Nodes, u: Array) -> LineJumpSum:
        """The sum at these nodes, for controls of shape (count, nodes or 1, components)."""
        uses = self.given.size.uses
        if self._factors is not None:
            if self._anchored is None:
                self._anchored = self._at_anchors(self._factors)
            factors, total = self._anchored
            weights = blend(factors, u)
            return total.mapped(lambda table: blended(weights, columns(table, nodes)))
        if "u" not in uses:
            u = u[:1, :1]
        elif u.shape[1] > 1 or nodes is not EVERY:
            return self._direct(t, nodes, u)
        key, stamp = u.tobytes() if "u" in uses else b"", t if "t" in uses else 0.0
        if key not in self._sums or self._sums[key][0] != stamp:
            self._sums[key] = stamp, self._direct(t, EVERY, u)
        return self._sums[key][1].mapped(partial(columns, nodes=nodes))

    def _at_anchors(self, factors: list[Anchors]) -> tuple[list[Anchors], LineJumpSum]:
        factors, moves = anchored_moves(self.given, factors, 0.0, self.mesh.points, self.rule[0])
        return factors, self._sum(EVERY, moves)

    def _direct(self, t: float, nodes: Nodes, u: Array) -> LineJumpSum:
        x = self.mesh.x[None, nodes, None, None]
        return self._sum(nodes, self.given.size(t, x, u[:, :, None], self.rule[0][None, None]))

    def _sum(self, nodes: Nodes, moves: Array) -> LineJumpSum:
        marks, weights = self.rule
        moves = np.broadcast_to(moves[..., 0], (*moves.shape[:2], len(marks)))
        shared, compensated = not self.gathered, self.given.compensated(marks)
        return jump_sum(self.mesh, self.mesh.x[nodes], moves, weights, compensated, shared=shared)
