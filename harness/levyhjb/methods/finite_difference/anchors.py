"""Jump integrals at Chebyshev controls, from which a search interpolates all the others.

The anchors are all the values of a finite set, and Chebyshev points along each side of a box. Their
number rises from run to run, so the error of interpolation shows along with that of the mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from levyhjb.model import Array, Finite, JumpTerm, collapse
from levyhjb.optimize.mesh import ControlMesh


@dataclass(frozen=True, eq=False)
class Anchors:
    """Values of some columns of u, and the weights (anchors, ...) that they have in any other."""

    columns: slice
    values: Array
    weights: Callable[[Array], Array]

    @classmethod
    def of(cls, game: ControlMesh, points: int) -> list["Anchors"]:
        found = []
        for player in game.players:
            if isinstance(player.controls, Finite):
                values = np.unique(player.controls.values, axis=0)
                found.append(cls(player.columns, values, partial(_matches, values)))
                continue
            sides = zip(player.controls.low, player.controls.high, strict=True)
            for column, (low, high) in enumerate(sides, player.columns.start):
                places = chebyshev.chebpts2(points) if high > low else np.zeros(1)
                values = np.clip(low + (high - low) * (1 + places[:, None]) / 2, low, high)
                cardinal = np.linalg.inv(chebyshev.chebvander(places, len(places) - 1)).T
                weights = partial(_polynomials, cardinal, low, high)
                found.append(cls(slice(column, column + 1), values, weights))
        return found


def _matches(values: Array, u: Array) -> Array:
    return (values[:, None, None] == u).all(axis=-1).astype(float)


def _polynomials(cardinal: Array, low: float, high: float, u: Array) -> Array:
    places = (2 * u.ravel() - low - high) / (high - low or 1)
    return (cardinal @ chebyshev.chebvander(places, len(cardinal) - 1).T).reshape(-1, *u.shape[:2])


def anchored_moves(
    term: JumpTerm, factors: list[Anchors], t: float, x: Array, marks: Array
) -> tuple[list[Anchors], Array]:
    """The factors on which η depends, and η by (their anchor, state or 1, mark, component)."""
    counts = [len(factor.values) for factor in factors]
    u = np.empty((int(np.prod(counts)), sum(factor.values.shape[1] for factor in factors)))
    for factor, index in zip(factors, np.indices(counts), strict=True):
        u[:, factor.columns] = factor.values[index.ravel()]
    x = x if "x" in term.size.uses else x[:1]
    moves = term.size(t, x[None, :, None], u[:, None, None], marks[None, None])
    moves = np.broadcast_to(moves, (*moves.shape[:2], len(marks), x.shape[1]))
    counts = counts if len(moves) > 1 else [1] * len(counts)
    moves = collapse(moves.reshape(*counts, *moves.shape[1:]), len(counts) + 1)
    factors = [factor for factor, count in zip(factors, moves.shape, strict=False) if count > 1]
    return factors, moves.reshape(-1, *moves.shape[-3:])


def blend(factors: list[Anchors], u: Array) -> Array:
    """Weights (anchors, controls, nodes) for u of shape (controls, nodes, components)."""
    weights = [factor.weights(collapse(u[..., factor.columns], 1)) for factor in factors]
    total = weights[0] if factors else np.ones((1, 1, 1))
    for own in weights[1:]:
        total = np.concatenate(total[:, None] * own)
    return total


def blended(weights: Array, table: Array) -> Array:
    """Σ weights · table over the anchors, for a table of shape (anchors, nodes or 1)."""
    if table.shape[1] == 1:
        return (table[:, 0] @ weights.reshape(len(table), -1)).reshape(weights.shape[1:])
    return np.einsum("acn,an->cn", weights, table)
