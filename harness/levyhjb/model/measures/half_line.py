"""Adaptive Gauss quadrature of a Lévy density over z > 0.

The half line is cut at the powers of two, where Gauss's rule integrates any power of z to rounding,
and panels are bisected wherever the density needs it. Below `FLOOR` and beyond the last panel the
density is continued as the power law that it follows there, so neither end is cut off.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from levyhjb.model.arrays import TINY, Array
from levyhjb.model.errors import InputError

FLOOR = 2.0**-40
ORDER = 8
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_MOST_PANELS, _MOST_ROUGH = 200_000, 2000  # in a rule, and still rough after a bisection
_FIRST_END, _LAST_END, _LEAPS = 64.0, 2.0**320, 1e6  # of the panels; past the third, many at a time
_UNDERFLOW, _NO_MASS = 1e-250, 1e-200  # a density, and the mass of a panel, that count as zero
_WHOLE = 1e-7  # an exponent that is so near a whole number is that number
_BISECTIONS, _PARTS = 44, 16  # and the parts of the finer rule that a panel must agree with
_PRECISION, _TAIL_PRECISION, _ROUNDING = 2e-12, 1e-6, 1e-13  # of a panel's mass
_HIDDEN, _OUTSIDE = 0.2, 1 / 800  # a step's share of the density, and of a panel past its last node
_TABLE = 256  # parts of a panel, in a table to sample from
_TABLES = 256  # that are kept, since paths draw from one at every step
_SMALL_ORDER = 6  # Gauss nodes below the cutoff, where a jump's size is nearly linear in its mark


class HalfLine:
    """One side of a Lévy measure, with density `density(z)` at distance z from the origin.

    If `resolved`, the breakpoints are the edges of panels that are known to be fine enough.
    """

    def __init__(
        self,
        density: Callable[[Array], Array],
        breakpoints: Iterable[float],
        resolved: bool = False,
    ) -> None:
        self.density = density
        near = density(FLOOR * np.array([1.0, 2.0, 4.0]))
        self.scale = near[0] * FLOOR  # below the floor the density is scale/z (z/FLOOR)^(−exponent)
        exponent = -1.0
        if near.min() > _UNDERFLOW:  # the local power, extrapolated to z = 0
            exponent = float(np.log2(near[:-1] / near[1:]) @ [2, -1]) - 1
        whole = float(round(exponent))  # 0 and 1 are thresholds, which rounding must not cross
        self.exponent = whole if abs(exponent - whole) < _WHOLE else exponent
        if self.exponent >= 2:
            raise InputError(
                f"The density grows like |z|^-{1 + self.exponent:g} at zero. A Lévy measure must "
                "integrate z² there, so the power must be below 3."
            )
        extra = [point for point in breakpoints if point > FLOOR]
        edges = np.array([FLOOR, 1.0]) if resolved else self._dyadic_edges(max([1.0, *extra]))
        self.edges, tail = np.union1d(edges, extra), 0.0
        if not resolved:
            self.edges, tail = self._bisected(self.edges), self._tail(edges)
        masses = self._rule(self.edges)[1].sum(axis=1)
        self.beyond = np.append(np.cumsum(masses[::-1])[::-1], 0.0) + tail

    def nodes(
        self, cutoff: float, reach: float, spacing: Callable[[Array], Array] | None, parts: int
    ) -> tuple[Array, Array]:
        """Nodes beyond the cutoff, with all the mass past the last panel at its end."""
        edges, rest = self._edges(cutoff, reach)
        ends = [(edges[-1], rest)]
        if cutoff == 0:
            edges, lump = self._from_origin(edges)
            ends.append((FLOOR, lump))
        for _ in range(2 if spacing and len(edges) > 1 else 0):  # the second sees inside the first
            assert spacing is not None
            allowed = ORDER * spacing(self._rule(edges)[0].ravel()).reshape(-1, ORDER).min(axis=1)
            edges = _subdivided(edges, np.ceil(np.diff(edges) / allowed - 1e-9))
        marks, weights = self._rule(_subdivided(edges, np.full(len(edges) - 1, parts)))
        marks, weights = map(np.append, (marks, weights), zip(*ends, strict=True))
        return marks[weights > 0], weights[weights > 0]

    def small_nodes(self, cutoff: float, parts: int = 1) -> tuple[Array, Array]:
        """Gauss's rule for zⁿ ν(dz) up to the cutoff, with the least n that makes it finite."""
        power = 1 if self.exponent < 1 else 2
        floor = min(FLOOR, cutoff)
        edges = np.append(self.edges[self.edges < cutoff], min(cutoff, self.edges[-1]))
        marks, weights = self._rule(_subdivided(edges, np.full(len(edges) - 1, parts)))
        lump = self.scale * (floor / FLOOR) ** -self.exponent * floor**power
        weights = np.append(weights * marks**power, lump / (power - self.exponent))
        centre = floor * (power - self.exponent) / (power + 1 - self.exponent)
        if weights.sum() == 0:
            return np.empty(0), np.empty(0)
        marks, weights = gauss_rule(
            np.append(marks, centre) / cutoff, weights, _SMALL_ORDER * parts
        )
        return marks * cutoff, weights / (marks * cutoff) ** power

    @lru_cache(_TABLES)  # noqa: B019
    def survival(self, cutoff: float) -> tuple[Array, Array]:
        """A fine table of distances, and of the mass beyond each."""
        edges, rest = self._edges(cutoff, np.inf)
        edges = _subdivided(edges, np.full(len(edges) - 1, _TABLE))
        masses = np.append(self._rule(edges)[1].sum(axis=1), rest)
        if cutoff == 0:
            edges, masses = np.append(0.0, edges), np.append(self._mass_below_floor(), masses)
        return edges, np.cumsum(masses[::-1])[::-1]

    def _edges(self, cutoff: float, reach: float) -> tuple[Array, float]:
        """The panels from the cutoff to the first edge past `reach`, and the mass left beyond."""
        if 0 < cutoff < FLOOR:
            raise InputError(f"A cutoff must be at least {FLOOR:.1e}, not {cutoff:g}.")
        last = min(
            np.searchsorted(self.edges, max(reach, cutoff), side="left"),
            np.searchsorted(-self.beyond, -self.beyond[-1]),
        )
        inside = self.edges[: last + 1]
        start = max(cutoff, FLOOR)
        return np.append(start, inside[inside > start]), self.beyond[last]

    def _mass_below_floor(self) -> float:
        return self.scale / -self.exponent

    def _from_origin(self, edges: Array) -> tuple[Array, float]:
        """Merge the panels near the origin if the density is smooth there; else keep a lump."""
        lump = self._mass_below_floor()
        below = lump + np.append(0.0, np.cumsum(self._rule(edges)[1].sum(axis=1)))
        merged = edges * (self.density(edges[:, None] * _POINTS) @ _WEIGHTS)
        smooth = (np.abs(merged - below) <= _ROUNDING * below + TINY) & (edges <= 1)
        count = int(np.cumprod(smooth).sum())
        return (np.append(0.0, edges[count - 1 :]), 0.0) if count else (edges, lump)

    def _rule(self, edges: Array) -> tuple[Array, Array]:
        return self._panels(edges[:-1], np.diff(edges))

    def _panels(self, start: Array, width: Array) -> tuple[Array, Array]:
        marks = start[..., None] + width[..., None] * _POINTS
        return marks, width[..., None] * _WEIGHTS * self.density(marks)

    def _dyadic_edges(self, least: float) -> Array:
        """Powers of two, up to where the density underflows or for as long as is safe."""
        edges = 2.0 ** np.arange(np.log2(FLOOR), np.ceil(np.log2(max(least, _FIRST_END))) + 1)
        while edges[-1] < _LAST_END and self.density(edges[-1:])[0] > 1e-290:
            edges = np.append(edges, edges[-1] * 2.0 ** np.arange(1, 2 + 15 * (edges[-1] > _LEAPS)))
        return edges

    def _tail(self, dyadic: Array) -> float:
        inner, outer = self._rule(dyadic[-3:])[1].sum(axis=1)
        if outer < _NO_MASS or dyadic[-1] < _LAST_END:
            return 0.0
        if outer >= inner * (1 - 1e-9):
            raise InputError(
                "The density has infinite mass in its tail; it must decay faster than 1/|z|."
            )
        return float(outer * outer / (inner - outer))

    def _bisected(self, edges: Array) -> Array:
        """Bisect until each panel agrees with a finer rule and with the density at its ends."""
        start, width, found = edges[:-1], np.diff(edges), [edges]
        for _ in range(_BISECTIONS):
            part = np.repeat(width[:, None] / _PARTS, _PARTS, axis=1)
            marks, weights = self._panels(start[:, None] + part * np.arange(_PARTS), part)
            fine = weights.sum(axis=(1, 2))
            gap = np.abs(self._panels(start, width)[1].sum(axis=1) - fine)
            ends = self.density(start[:, None] + width[:, None] * np.array([1e-9, 1 - 1e-9]))
            inner = self.density(marks[:, [0, -1], [0, -1]])
            hidden = np.abs(ends - inner) > _HIDDEN * (ends + inner)
            gap += (hidden * np.abs(ends - inner)).sum(axis=1) * width * _OUTSIDE
            if len(found) == 1:
                negligible = 1e-16 * (fine * np.minimum(edges[1:], 1) ** 2).sum()
            # Far tails are kept to a few digits: a growing payoff may give them weight.
            tail = np.minimum(negligible, _TAIL_PRECISION * fine + 1e-280)
            rough = (gap > np.maximum(_PRECISION * fine, tail)) & (width > _ROUNDING * start)
            if not rough.any():
                break
            start, width = start[rough], width[rough] / 2
            found.append(start + width)
            start, width = np.append(start, start + width), np.append(width, width)
            if len(start) > _MOST_ROUGH:
                raise InputError(
                    f"The density is too rough to integrate near |z| = {np.median(start):g}. "
                    "Give its kinks and steps as breakpoints, or smooth it."
                )
        return np.unique(np.concatenate(found))


def _subdivided(edges: Array, pieces: Array) -> Array:
    if pieces.sum() > _MOST_PANELS:
        raise InputError(
            f"The jump integral needs over {_MOST_PANELS * ORDER:,} nodes, which is the limit: the "
            "jumps reach too far for the detail that is asked of them."
        )
    counts = np.append(0, np.cumsum(np.maximum(pieces, 1)))
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def gauss_rule(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Compress a discrete measure on [0, 1] to its Gauss rule, by Lanczos and Golub–Welsch."""
    vector, previous = np.sqrt(weights / weights.sum()), np.zeros_like(weights)
    diagonal, below = [], [0.0]
    for _ in range(count):
        diagonal.append(vector @ (points * vector))
        residual = (points - diagonal[-1]) * vector - below[-1] * previous
        below.append(float(np.linalg.norm(residual)))
        if below[-1] < 1e-7 * diagonal[0]:
            break
        vector, previous = residual / below[-1], vector
    nodes, vectors = eigh_tridiagonal(diagonal, below[1:-1])
    return nodes, weights.sum() * vectors[0] ** 2
