"""A map for each axis, applied to whole states, to a domain and to the derivatives of a value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.diagnostics.axis_maps import AxisMap, Identity, Logarithm
from levyhjb.model import Array, Domain, Problem


@dataclass(frozen=True, eq=False)
class StateMap:
    """Called on states x, it gives their coordinates y."""

    problem: Problem
    base: Array
    maps: tuple[AxisMap, ...]

    def __call__(self, states: Array) -> Array:
        return self._by_axis("__call__", states)

    def states(self, coordinates: Array) -> Array:
        return self._by_axis("state", coordinates)

    def slope(self, states: Array) -> Array:
        """dx/dy."""
        return self._by_axis("slope", states)

    def bend(self, states: Array) -> Array:
        """The slope's derivative in x."""
        return self._by_axis("bend", states)

    def jumps(self, sizes: Array, states: Array | None = None) -> Array:
        """y(x + size) − y(x), by default from `base`."""
        return self._by_axis("jump", self.base if states is None else states, sizes)

    def reaches(self, states: Array, sizes: Array) -> bool:
        """Whether all the states have coordinates, after jumps of these sizes."""
        return bool(self._by_axis("reaches", states, sizes).all())

    def hessian(self, states: Array, gradient: Array, hessian: Array) -> Array:
        """D²v in x, from Dv and D²v in y."""
        slope, bent = self.slope(states), gradient * self.bend(states)
        straight = hessian - bent[..., None] * np.eye(len(self.base))
        return straight / slope[..., :, None] / slope[..., None, :]

    @cached_property
    def mapped(self) -> Array:
        """By axis, whether y differs from x."""
        return np.array([not isinstance(own, Identity) for own in self.maps])

    @cached_property
    def domain(self) -> Domain | None:
        """The problem's box under increasing maps, without the edges that no state reaches."""
        if (given := self.problem.domain) is None:
            return None
        low, high = self._corners
        kinds = {(face.axis, face.side): face.kind for face in given.faces}
        edges = [[kinds.get((i, side), "absorb") for side in (-1, 1)] for i in range(len(low))]
        return Domain(low, high, edges) if np.isfinite([low, high]).any() else None

    def landings(self, coordinates: Array) -> Array:
        """The states, of which rounding moves none off an edge or across it."""
        states, (low, high) = self.states(coordinates), self._corners
        assert self.problem.domain is not None
        least, most = self.problem.domain.low, self.problem.domain.high
        states = np.where(coordinates <= low, np.minimum(states, least), np.maximum(states, least))
        states = np.where(coordinates >= high, np.maximum(states, most), np.minimum(states, most))
        return np.where(coordinates == low, least, np.where(coordinates == high, most, states))

    @cached_property
    def _corners(self) -> Array:
        assert self.problem.domain is not None
        corners = np.array([self.problem.domain.low, self.problem.domain.high])
        met = self._by_axis("reaches", corners, np.zeros(corners.shape)) > 0
        return np.where(met, self(np.where(met, corners, self.base)), [[-np.inf], [np.inf]])

    def _by_axis(self, name: str, *arrays: Array) -> Array:
        result = np.empty(np.broadcast_shapes(*(array.shape for array in arrays)))
        for axes, own in self._groups:
            result[..., axes] = getattr(own, name)(*(array[..., axes] for array in arrays))
        return result

    @cached_property
    def _groups(self) -> list[tuple[int | slice | Array, AxisMap]]:
        """Maps with their axes. All logarithms act as one, since there may be hundreds."""
        groups: list[tuple[int | slice | Array, AxisMap]] = []
        logarithms = {i: own for i, own in enumerate(self.maps) if isinstance(own, Logarithm)}
        if logarithms:
            origins, units = np.transpose([(own.origin, own.unit) for own in logarithms.values()])
            axes = slice(None) if len(logarithms) == len(self.maps) else np.array(list(logarithms))
            groups.append((axes, Logarithm(origins, units)))
        if not self.mapped.all():
            groups.append((np.flatnonzero(~self.mapped), Identity()))
        others = (i for i in np.flatnonzero(self.mapped).tolist() if i not in logarithms)
        return groups + [(i, self.maps[i]) for i in others]
