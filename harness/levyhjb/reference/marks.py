"""Quadrature over the marks of a jump term, from its density alone.

Each half-line is tabulated once, on panels fine enough to integrate the density to rounding. A run
then merges the panels into cells that shrink with its mesh, and takes two Gauss points of ν in
each. So the mass and three moments are exact, and comparing meshes shows what error is left.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.density import Continuous
from levyhjb.model.errors import InputError
from levyhjb.model.families import PointMasses
from levyhjb.model.problem import JumpTerm
from levyhjb.reference.quadrature import Function, condensed, legendre, refined

# Panels of 2% from 2⁻¹⁶ to 2¹⁶, and wider ones out to 1e-20 and 1e100.
_EDGES = 2.0 ** np.unique(np.r_[np.arange(-66, 332, 1 / 4), np.arange(-16, 16, 1 / 32)])
_NEGLIGIBLE = 1e-14

Probe = Callable[[Array], tuple[Array, Array]]
"""Maps marks to their jumps η at sample (t, x, u), and to the most that a unit of ν there adds to
the value over the horizon, in units of the value."""


@dataclass(frozen=True)
class HalfTable:
    """One side of a density. Distances are positive; `sign` makes marks of them."""

    sign: int
    density: Function
    index: float  # the density is like distance^(−1−index) at the origin
    power: int  # and the integrand vanishes there like distance^power
    edges: Array
    moves: Array  # η for each sample and edge
    influence: Array  # on the value, for each panel

    def rule(
        self, refinement: float, spacing: float, reach: float, even: bool
    ) -> tuple[Array, Array]:
        cells = self._cells(refinement, spacing, reach, even)
        points, weights = (a.ravel() for a in legendre(np.union1d(cells[1:], self.edges)))
        weights = weights * self.density(points)
        least = self.edges[0]
        rest = self.density(self.edges[:1]) * least / (self.power - self.index)
        points, weights = np.append(least, points), np.append(rest, weights)

        def vanishing(distance: Array) -> Array:
            return np.minimum(distance / cells[1], 1) ** self.power

        points, weights = condensed(points, weights * vanishing(points), cells)
        return self.sign * points, weights / vanishing(points)

    def _cells(self, refinement: float, spacing: float, reach: float, even: bool) -> Array:
        """Cells in which η varies by about `spacing`, or more where little is at stake."""
        octaves = np.diff(np.log2(self.edges))
        within = np.minimum(abs(self.moves[:, 1:]), abs(self.moves[:, :-1])) <= reach
        travel = (abs(np.diff(np.clip(self.moves, -reach, reach))) * within).max(axis=0)
        stake = np.minimum(self.influence / octaves, 1) ** 0.2
        wanted = travel / spacing * (1 if even else stake) + octaves * stake * refinement**0.5
        small = (np.cumsum(travel) < spacing / 8) & (self.edges[1:] < 0.25 / refinement)
        first = min(max(int(small.sum()), 1), len(small) - 1)
        count = np.append(0, np.cumsum(wanted[first:] + 1e-9))
        cells = np.interp(np.arange(count[-1] + 1), count, self.edges[first:])
        return np.union1d(cells, [0, min(1, cells[-1]), self.edges[-1]])


@dataclass(frozen=True)
class Table:
    """A measure, ready to give rules: its atoms, and the sides of its density."""

    atoms: Array
    intensities: Array
    sides: tuple[HalfTable, ...] = ()

    @property
    def index(self) -> float:
        return max([0.0, *(side.index for side in self.sides)])

    def rule(
        self, refinement: float, spacing: float, reach: float, *, even: bool = False
    ) -> tuple[Array, Array]:
        """Marks of shape (count, components) and their weights.

        Jumps up to `reach` are resolved to `spacing`: all if `even`, else those that matter most.
        """
        rules = [side.rule(refinement, spacing, reach, even) for side in self.sides]
        marks = np.concatenate([self.atoms, *(z[:, None] for z, _ in rules)])
        weights = np.concatenate([self.intensities, *(w for _, w in rules)])
        return marks[weights > 0], weights[weights > 0]


def tabulate(term: JumpTerm, probe: Probe) -> Table:
    measure = term.measure
    if isinstance(measure, PointMasses):
        return Table(measure.marks, measure.intensities)
    if not isinstance(measure, Continuous):
        raise InputError(
            f"Finite differences cannot integrate {type(measure).__name__} in {term.name}. "
            "Give a measure that has a density, or PointMasses."
        )
    sides = (_half_table(term, measure, sign, probe) for sign in (-1, 1))
    return Table(np.empty((0, 1)), np.empty(0), tuple(side for side in sides if side))


def _density(measure: Continuous, sign: int, distance: Array) -> Array:
    """Far out a formula may come to 0·∞. Such a tail counts only if it has died away before."""
    with np.errstate(all="ignore"):
        values = measure.density(sign * distance)
    return np.where(np.isnan(values) & (distance > 1), 0.0, values)


def _half_table(term: JumpTerm, measure: Continuous, sign: int, probe: Probe) -> HalfTable | None:
    density = partial(_density, measure, sign)
    landmarks = [sign * z for z in measure.landmarks if _EDGES[0] < sign * z < _EDGES[-1]]
    edges = refined(density, np.union1d(_EDGES, landmarks), floor=1e-30)
    points, weights = legendre(edges)
    mass = (weights * density(points)).sum(axis=1)
    if not mass.any():
        return None

    moves, stakes = probe(sign * edges[:, None])
    stakes = np.maximum(stakes[1:], stakes[:-1])
    usable = np.isfinite(stakes)
    influence = mass * np.where(usable, stakes, 0)
    large = np.where(edges[1:] > 1e-3, influence, 0)
    beyond = np.cumsum(large[::-1])[::-1]
    count = max(int((beyond > _NEGLIGIBLE).sum()), int((edges < 1e-3).sum()))
    # The tail must have died away before the table ends or the integrand overflows.
    end = edges[1:][usable].max(initial=0)
    if mass[~usable].sum() > _NEGLIGIBLE or large[edges[1:] > 0.98 * end].sum() > 1e-10:
        raise InputError(
            f"The integral of {term.name} has not converged by z={sign * end:g}: the terminal "
            "value or the jump size grows as fast as the measure decays, or is not finite. "
            "Temper the measure, bound the terminal value or narrow the control set."
        )

    inner, outer = density(_EDGES[0] * np.array([1.0, 2.0]))
    index = float(np.log2(inner / outer) - 1) if inner > 0 and outer > 0 else -1.0
    power = 0 if index < -0.01 else 1 if term.compensate == "none" else 2
    moves = np.nan_to_num(moves[:, : count + 1], posinf=1e300, neginf=-1e300)
    return HalfTable(sign, density, index, power, edges[: count + 1], moves, influence[:count])
