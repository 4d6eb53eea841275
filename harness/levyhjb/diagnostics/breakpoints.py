"""The places at which a problem's coefficients jump or kink in x.

Sampling a step at the nodes of a mesh misplaces it by up to half a cell. That error follows the
binary digits of the step's position, so nested meshes can agree on it, or mimic an order that
extrapolates to a false limit. Methods therefore average over such cells, put nodes on the places
that they can, and measure what is left by shifting the mesh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from levyhjb.diagnostics.lines import Line, Lines
from levyhjb.diagnostics.scan import Breaks, scan
from levyhjb.model import SAME, Array, Coefficient

SHIFTS = (1 / 3, -1 / 3)  # of a mesh, in cells, to see what depends on where its nodes fall
SKEW = 0.8  # from one axis to the next a shift shrinks so, lest it run along a diagonal edge

# Offsets in typical moves: 1/500 apart at the centre, and spreading out to a thousand.
_FINE = np.sinh(np.linspace(-7.6, 7.6, 8193))
# Fewer, and only to 32 moves, where there are many lines to scan or many times.
_SPARSE = _FINE[np.abs(_FINE) < 32][::4]
# As a mesh sees the eight nearest moves. A step smoothed over 1/50 of one still stands out here.
_COARSE = _FINE[np.abs(_FINE) < 8][::16]
_ZOOMS = 11  # to 2e-13 of a move
_COARSE_ZOOMS = 3  # past the fine scan's spacing, which finds all that is sharper
_PASSING_ZOOMS = 7  # to 4e-9, for places that move and are found again at every time step
_KEPT = 4096  # times whose places are kept, since each level of refinement repeats the last one's
_DISTINCT = 1e-6  # in moves; places that are closer are one
_ASIDE = 1.3  # in moves; beyond one dimension, lines so far from the centre are scanned too
_PERIODS = 16  # between jumps in time, that are scanned


@dataclass(frozen=True, eq=False)
class Breakpoints(Lines):
    """Those on lines along each axis through the centre, at the times and controls given."""

    @property
    def found(self) -> bool:
        return any(self._breaks.values())

    @cached_property
    def stepped(self) -> list[Coefficient]:
        """The coefficients that jump somewhere."""
        scans = self._breaks.items()
        return [c for c, own in scans if any((b.bends == 0).any() for b in own.values())]

    @cached_property
    def averaged(self) -> list[Coefficient]:
        """Those that a method should average over its cells.

        A kink costs only second order. It is left alone beyond one dimension, and where a control
        may switch there and cancel it.
        """
        problem, data = self.problem, self.problem.coefficients
        kinks = problem.dimension == 1 and problem.minimize is problem.maximize is None
        rough = [c for c, own in self._breaks.items() if own] if kinks else self.stepped
        return [c for c in (*data.running, data.terminal) if c in rough]

    @property
    def in_diffusion(self) -> bool:
        """Whether the volatility jumps, or the size or intensity of infinitely many small jumps."""
        data = self.problem.coefficients
        small = [c for j in data.jumps if not j.measure.finite for c in (j.size, j.intensity)]
        return any(c in self.stepped for c in (data.volatility, *small))

    @property
    def matter(self) -> bool:
        """Whether the error may depend on where the nodes fall, at first or at second order."""
        return bool(self.averaged or self.stepped) or self.problem.obstacle is not None

    @cached_property
    def killing(self) -> float:
        """The range of a discount that jumps or kinks, which makes a layer as thin as √(A/2c)."""
        discount = self.problem.coefficients.discount
        if not self._breaks.get(discount):
            return 0.0
        lines = (self.line(discount, t, axis, self.centre) for t, axis in self._breaks[discount])
        return max(float(np.nanmax(v) - np.nanmin(v)) for v in (line(_COARSE) for line in lines))

    @cached_property
    def peaks(self) -> Array:
        """On a line, the obstacle's fixed steps and concave kinks, where the value may kink."""
        return self.fixed(self.problem.coefficients.obstacle, (-1, 0))

    @cached_property
    def terminal_places(self) -> Array:
        """The terminal value's steps and kinks along any axis, the nearest to the centre first."""
        terminal, found = self.problem.coefficients.terminal, []
        for axis, (centre, length) in enumerate(zip(self.centre, self.length, strict=True)):
            line = self.line(terminal, self.times[0], axis, self.centre)
            offsets = _scanned(line, _SPARSE).places
            found.append(centre + length * offsets[np.argsort(np.abs(offsets))])
        return np.concatenate(found)

    def fixed(self, coefficient: Coefficient | None, bends: Sequence[int]) -> Array:
        """On a line, the places with these bends that stay put, the nearest to the centre first."""
        if coefficient is None or not self._breaks.get(coefficient) or self.moving[coefficient]:
            return np.empty(0)
        breaks = next(iter(self._breaks[coefficient].values()))
        offsets = breaks.places[np.isin(breaks.bends, bends)]
        return self.centre[0] + self.length[0] * offsets[np.argsort(np.abs(offsets))]

    def places(self, t: float, axis: int) -> Array:
        """Those of the averaged coefficients at a time, rising."""
        return self._places(t if any(self.moving[c] for c in self.averaged) else None, axis)

    @cached_property
    def _places(self) -> Callable[[float | None, int], Array]:
        @lru_cache(_KEPT)
        def places(t: float | None, axis: int) -> Array:
            found = [Breaks(np.empty(0), np.empty(0))]
            for c in self.averaged:
                if t is not None and self.moving[c]:
                    line = self.line(c, t, axis, self.centre)
                    found.append(scan(line, _SPARSE, _size(line), _PASSING_ZOOMS))
                else:
                    found += [own for key, own in self._breaks[c].items() if key[1] == axis]
            return self.centre[axis] + self.length[axis] * _merged(found).places

        return places

    @cached_property
    def moving(self) -> dict[Coefficient, bool]:
        """Whether a coefficient's places differ from one time to another."""

        def moves(c: Coefficient, own: dict[tuple[float, int], Breaks]) -> bool:
            if "t" not in c.uses:
                return False
            for axis in {axis for _, axis in own}:
                everywhen = len(_merged([b for key, b in own.items() if key[1] == axis]).places)
                counts = (len(own[t, axis].places) if (t, axis) in own else 0 for t in self.times)
                if any(count != everywhen for count in counts):
                    return True
            return False

        return {c: moves(c, own) for c, own in self._breaks.items()}

    @cached_property
    def _breaks(self) -> dict[Coefficient, dict[tuple[float, int], Breaks]]:
        """By coefficient, time and axis, in moves from the centre. Empty scans are left out."""
        data, d = self.problem.coefficients, self.problem.dimension
        others = [data.obstacle, data.nonlinearity, *(term.size for term in data.jumps)]
        others += [data.terminal] * (d > 1)  # on a line, each method integrates it adaptively
        through = self.centre + np.outer([0, -_ASIDE, _ASIDE][: 1 if d == 1 else 3], self.length)
        offsets = _FINE if d == 1 else _SPARSE
        found: dict[Coefficient, dict[tuple[float, int], Breaks]] = {}
        for c in (c for c in (*data.running, *others) if c is not None and "x" in c.uses):
            found[c] = {}
            for t in self.times if "t" in c.uses else self.times[:1]:
                for axis in range(d):
                    lines = [self.line(c, t, axis, point) for point in through]
                    breaks = _merged([_scanned(line, offsets) for line in lines])
                    found[c] |= {(t, axis): breaks} if len(breaks.places) else {}
        return found


def instants(samples: Sequence[float], edges: Sequence[float]) -> list[float]:
    """The times to scan at: the samples, and one between each two times at which data jump."""
    middles = [(one + other) / 2 for one, other in pairwise(edges)]
    return sorted({*samples, *middles[:: 1 + len(middles) // _PERIODS]})


def _scanned(line: Line, offsets: Array) -> Breaks:
    """The sharp breakpoints, and the smoothed ones that only the coarse scan finds."""
    size = _size(line)
    fine, coarse = scan(line, offsets, size, _ZOOMS), scan(line, _COARSE, size, _COARSE_ZOOMS)
    reach = 2 * np.interp(coarse.places, _COARSE, np.gradient(_COARSE))
    wide = ~(np.abs(coarse.places - fine.places[:, None]) < reach).any(axis=0)
    return _merged([fine, Breaks(coarse.places[wide], coarse.bends[wide])])


def _size(line: Line) -> Array:
    near = np.abs(np.nan_to_num(line(_COARSE)))
    return np.where(near.any(), np.maximum(near.mean(axis=0), SAME * near.max()), 1.0)


def _merged(parts: Sequence[Breaks]) -> Breaks:
    """All the places, rising and each once. A step outranks a kink."""
    places, bends = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(places)
    places, bends = places[order], bends[order]
    starts = np.flatnonzero(np.diff(places, prepend=-np.inf) > _DISTINCT)
    steps = np.logical_or.reduceat(bends == 0, starts) if len(starts) else bends[:0] == 0
    return Breaks(places[starts], np.where(steps, 0, bends[starts]))
