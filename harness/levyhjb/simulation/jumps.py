"""One jump term, as paths meet it: marks are drawn from the measure itself.

Of infinitely many jumps, those beyond a cutoff are drawn. The cutoff shrinks with the time step.
The smaller ones are replaced by a Brownian motion of their mean and covariance (Asmussen and
Rosiński, 2001).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from levyhjb.model import Array, JumpTerm
from levyhjb.model.arrays import lengths
from levyhjb.model.measures.base import Detail, Nodes, cutoff_for_mass

_PER_STEP = 0.5  # jumps of infinite activity that are drawn in a step, for each component of a mark
_STRATA = 8  # marks from which a state estimates an integral over ν that is its own
_STOCK = 2**16  # numbers that are drawn at once, since a measure tabulates itself for each draw
_REUSED = 8  # times that each mark in a table of trials is picked, on average


@dataclass(frozen=True, eq=False)
class Sampler:
    """If the size is the same at all states and controls, `anchor` is a state (1, d) to read it at.

    On the `logarithmic` axes, that is said of the size as a share of the state.
    """

    term: JumpTerm
    h: float  # the usual time step
    logarithmic: Array
    anchor: Array | None
    _stock: dict[np.random.Generator, Array] = field(default_factory=dict, init=False)
    _table: dict[np.random.Generator, tuple[Array, float]] = field(default_factory=dict, init=False)
    _kept: dict[str, tuple[float, Array]] = field(default_factory=dict, init=False)

    @cached_property
    def cutoff(self) -> float:
        return cutoff_for_mass(self.term.measure, _PER_STEP * self.term.measure.dimension / self.h)

    @cached_property
    def mass(self) -> float:
        return self.term.measure.mass(self.cutoff)

    def marks(self, count: int, rng: np.random.Generator) -> Array:
        """Independent ones from beyond the cutoff, of shape (count, components)."""
        measure = self.term.measure
        stock = self._stock.get(rng, np.empty((0, measure.dimension)))
        if len(stock) < count:
            stock = measure.sample(count + _STOCK // measure.dimension, self.cutoff, rng)
        self._stock.clear()
        self._stock[rng] = stock[count:]
        return stock[:count]

    def trials(self, strata: int, count: int, rng: np.random.Generator) -> Array:
        """Marks (strata, count, components), each column a sample from all over the measure.

        On a line they are picked from a table with one random mark in each of many equal shares
        of the mass. So their law is exact, and they are nearly independent.
        """
        measure = self.term.measure
        if measure.dimension > 1:
            return self.marks(strata * count, rng).reshape(strata, count, measure.dimension)
        table, used = self._table.pop(rng, (np.empty(0), np.inf))
        if used > _REUSED * _STOCK:
            levels = (np.arange(_STOCK) + rng.random(_STOCK)) / _STOCK
            table, used = measure.quantile(levels, self.cutoff), 0
        self._table.clear()
        self._table[rng] = table, used + strata * count
        shares = (np.arange(strata)[:, None] + rng.random((strata, count))) / strata
        return table[np.minimum((shares * _STOCK).astype(int), _STOCK - 1)]

    def sizes(self, t: float, states: Array, controls: Array, marks: Array) -> Array:
        """Of one jump from each state."""
        return np.broadcast_to(self.term.size(t, states, controls, marks), states.shape)

    def drift(self, t: float, states: Array, controls: Array, rng: np.random.Generator) -> Array:
        """At unit intensity: the mean of the small jumps, less the compensator. (n or 1, d)."""
        marks, weights = self._drifting
        if not len(weights):
            return np.zeros((1, states.shape[1]))
        if self.anchor is not None:
            return self._steady("drift", t, controls) * self._scale(states)
        floor = self.term.measure.finite * np.average(lengths(marks), weights=np.abs(weights))
        marks, weights = _thinned(self._drifting, lengths(marks) + floor, len(states), rng)
        sizes = self.term.size(t, states[:, None], controls[:, None], marks)
        return np.einsum("...k,...kd->...d", weights, sizes)

    def volatility(
        self, t: float, states: Array, controls: Array, rng: np.random.Generator
    ) -> Array | None:
        """At unit intensity, that which stands for the small jumps: (n or 1, d, k), or None."""
        if self.term.measure.finite:
            return None
        if self.anchor is not None:
            return self._steady("volatility", t, controls) * self._scale(states)[..., None]
        marks, weights = _thinned(self._small, lengths(self._small.marks) ** 2, len(states), rng)
        sizes = self.term.size(t, states[:, None], controls[:, None], marks)
        return (np.sqrt(weights)[..., None] * sizes).swapaxes(1, 2)

    def _scale(self, states: Array) -> Array:
        assert self.anchor is not None
        if not self.logarithmic.any():
            return np.ones(self.anchor.shape)
        return np.where(self.logarithmic, states / np.where(self.logarithmic, self.anchor, 1), 1)

    def _steady(self, name: str, t: float, controls: Array) -> Array:
        """The drift or the volatility at the anchor."""
        assert self.anchor is not None
        t = t if "t" in self.term.size.uses else 0.0
        if name not in self._kept or self._kept[name][0] != t:
            marks, weights = self._drifting if name == "drift" else self._small
            sizes = self.term.size(t, self.anchor, controls[:1], marks)
            sizes = np.broadcast_to(sizes, (len(marks), self.anchor.shape[1]))
            if name == "drift":
                self._kept[name] = t, (weights @ sizes)[None]
            else:
                root = np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * sizes, "r"))
                self._kept[name] = t, root.T[None]
        return self._kept[name][1]

    @cached_property
    def _small(self) -> Nodes:
        return self.term.measure.small_nodes(self.cutoff)

    @cached_property
    def _drifting(self) -> Nodes:
        """The signed measure whose integral of the size is the drift."""
        if self.term.compensate == "none":
            return self._small
        detail = Detail(edge=self.term.compensate == "small")
        marks, weights = self.term.measure.nodes(self.cutoff, detail=detail)
        weights = -weights * self.term.compensated(marks)
        return Nodes(marks[weights != 0], weights[weights != 0])


def _thinned(rule: Nodes, importance: Array, count: int, rng: np.random.Generator) -> Nodes:
    """For each of `count` states a few of the nodes, whose sum is the whole rule's on average.

    The noise of a step's drift or variance costs the first order in the step, as Euler's does.
    """
    marks, weights = rule
    if len(weights) <= 2 * _STRATA:
        return Nodes(marks[None], weights[None])
    ends = np.cumsum(np.abs(weights) * importance)
    levels = (np.arange(_STRATA) + rng.random((count, 1))) * (ends[-1] / _STRATA)
    chosen = np.searchsorted(ends[:-1], levels, "right")
    return Nodes(marks[chosen], np.sign(weights[chosen]) * ends[-1] / _STRATA / importance[chosen])
