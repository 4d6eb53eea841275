"""A jump term in the plane, for any control.

Short jumps act through their mean and covariance, and long ones land. Both are computed at a few
anchor controls only: all those of a finite set, and Chebyshev points along each side of a box. In
between, the integral is interpolated, so that a search need not touch the marks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.polynomial import chebyshev

from levyhjb.model.arrays import Array, collapse
from levyhjb.model.controls import Finite
from levyhjb.model.problem import JumpTerm
from levyhjb.reference.interpolation import smoothstep
from levyhjb.reference.plane.landing import Even, Landing, convolved, gathered
from levyhjb.reference.plane.mesh import Field, Mesh
from levyhjb.reference.search import Player
from levyhjb.reference.space import Nodes, columns


@dataclass(frozen=True, eq=False)
class Anchors:
    """Values of some columns of u, and the weights (anchors, ...) that they have in any other."""

    columns: slice
    values: Array
    weights: Callable[[Array], Array]


def anchors(game: tuple[Player, ...], points: int) -> list[Anchors]:
    found = []
    for player in game:
        if isinstance(player.controls, Finite):
            values = np.unique(player.controls.values, axis=0)
            found.append(Anchors(player.columns, values, partial(_matches, values)))
            continue
        sides = zip(player.controls.low, player.controls.high, strict=True)
        for column, (low, high) in enumerate(sides, player.columns.start):
            places = chebyshev.chebpts2(points) if high > low else np.zeros(1)
            values = np.clip(low + (high - low) * (1 + places[:, None]) / 2, low, high)
            cardinal = np.linalg.inv(chebyshev.chebvander(places, len(places) - 1)).T
            weights = partial(_polynomials, cardinal, low, high)
            found.append(Anchors(slice(column, column + 1), values, weights))
    return found


def _matches(values: Array, u: Array) -> Array:
    return (values[:, None, None] == u).all(axis=-1).astype(float)


def _polynomials(cardinal: Array, low: float, high: float, u: Array) -> Array:
    basis = chebyshev.chebvander(
        (2 * u[..., 0] - low - high) / (high - low or 1), len(cardinal) - 1
    )
    return np.tensordot(cardinal, np.moveaxis(basis, -1, 0), 1)


@dataclass(frozen=True, eq=False)
class JumpSum:
    """At each anchor: the drift (2), covariance (3) and mass of the jumps, and their landing."""

    factors: list[Anchors]
    moments: Array  # (anchors, 6, nodes or 1)
    landing: Landing

    def at(self, nodes: Nodes, u: Array) -> tuple[Array, Landing]:
        """The moments (6, controls, nodes) and the landing, for controls as rows take them."""
        weights = reduce(
            lambda a, b: (a[:, None] * b).reshape(-1, *b.shape[1:]),
            [factor.weights(u[..., factor.columns]) for factor in self.factors]
            or [np.ones((1, 1, 1))],
        )

        def landing(field: Field) -> Array:
            if self not in field.sums:
                field.sums[self] = self.landing(field)
            return np.einsum("acn,an->cn", weights, columns(field.sums[self], nodes))

        if self.moments.shape[-1] == 1:
            return np.tensordot(self.moments[..., 0].T, weights, 1), landing
        return np.einsum("acn,amn->mcn", weights, self.moments[..., nodes]), landing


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
        factors, moves = self._moves(t)
        # The spline reads a short jump well, but those of a singular measure would be too stiff.
        short = np.multiply(mesh.spacing, 0.2 if self.given.measure.finite else 1)
        long = smoothstep(np.hypot(moves[..., 0] / short[0], moves[..., 1] / short[1]) - 0.75)
        rates, rest = long * weights, (1 - long) * weights
        x, y = moves[..., 0], moves[..., 1]
        pull = rest - self.given.compensated(marks) * weights
        parts = pull * x, pull * y, rest * x * x, rest * y * y, rest * x * y, rates
        moments = np.stack([part.sum(axis=-1) for part in parts], axis=1)

        moving = tuple(axis for axis in range(2) if moves[..., axis].any()) or (0,)
        even = self._grids.setdefault(moving, Even(mesh, moving))
        if moves.shape[1] == 1:
            return JumpSum(factors, moments, convolved(even, moves[:, 0], rates[:, 0]))
        return JumpSum(factors, moments, gathered(even, moves, rates))

    def _moves(self, t: float) -> tuple[list[Anchors], Array]:
        """η by (anchor, node, mark, component), without the factors on which it does not depend."""
        marks, counts = self.rule[0], [len(factor.values) for factor in self.factors]
        u = np.empty((int(np.prod(counts)), sum(f.values.shape[1] for f in self.factors)))
        for factor, index in zip(self.factors, np.indices(counts), strict=True):
            u[:, factor.columns] = factor.values[index.ravel()]
        x = self.mesh.points if "x" in self.given.size.uses else self.mesh.points[:1]
        moves = self.given.size(t, x[None, :, None], u[:, None, None], marks[None, None])
        moves = np.broadcast_to(moves, (*moves.shape[:2], len(marks), 2))
        counts = counts if len(moves) > 1 else [1] * len(counts)
        moves = collapse(moves.reshape(*counts, *moves.shape[1:]), len(counts) + 1)
        factors = [f for f, count in zip(self.factors, moves.shape, strict=False) if count > 1]
        return factors, moves.reshape(-1, *moves.shape[-3:])
