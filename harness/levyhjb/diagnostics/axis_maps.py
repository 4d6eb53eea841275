"""Coordinates y for one component x of the state, each given by its slope s(x) = dx/dy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PPoly

from levyhjb.model import Array

EPSILON = float(np.finfo(float).eps)
_LEAST_FACTOR = 1e-15  # 1 + η/x, below which rounding cannot tell a jump from ruin

# The table of Lamperti's transform.
_POINTS, _WEIGHTS = (np.array(legendre.leggauss(8)) + [[1], [0]]) / 2  # noqa: RUF005
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2  # of a panel, at which x(y) is interpolated
_OCTAVES = np.arange(-2, 100)  # of the distance from the base, in slopes there: the first panels
_VARIATION = 1.25  # of the slope in a panel, up to which both rules are exact to rounding
_SPLIT, _ROUNDS, _MOST_PANELS = 4, 40, 2**13  # parts of a panel that fails; and two limits
_CLOSEST = 2**10 * EPSILON  # of a state or a coordinate: a narrower panel ends the table
_NUDGE = 2.0**-9  # the step of a derivative, in y or in a mark
_CENTRAL = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])  # its weights, of eighth order


class AxisMap(Protocol):
    def __call__(self, x: Array) -> Array:
        """y(x)."""

    def state(self, y: Array) -> Array:
        """x(y)."""

    def slope(self, x: Array) -> Array:
        """s(x)."""

    def bend(self, x: Array) -> Array | float:
        """s′(x)."""

    def jump(self, x: float, size: Array) -> Array:
        """y(x + size) − y(x), without cancellation."""

    def reaches(self, x: Array, size: Array | float) -> Array:
        """Whether x + size has a coordinate."""


class Identity:
    def __call__(self, x: Array) -> Array:
        return x

    def state(self, y: Array) -> Array:
        return y

    def slope(self, x: Array) -> Array:
        return np.ones_like(x)

    def bend(self, x: Array) -> float:
        return 0.0

    def jump(self, x: float, size: Array) -> Array:
        return size

    def reaches(self, x: Array, size: Array | float) -> Array:
        return np.isfinite(x + size)


@dataclass(frozen=True)
class Logarithm:
    """y = log(x / origin) / unit, on one side of zero. With arrays it serves several axes."""

    origin: float | Array
    unit: float | Array = 1.0

    def __call__(self, x: Array) -> Array:
        return np.log(np.abs(x / self.origin)) / self.unit

    @np.errstate(over="ignore", under="ignore")
    def state(self, y: Array) -> Array:
        return self.origin * np.exp(self.unit * y)

    def slope(self, x: Array) -> Array:
        return self.unit * x

    def bend(self, x: Array) -> Array | float:
        return self.unit

    @np.errstate(all="ignore")
    def jump(self, x: float, size: Array) -> Array:
        j = size / x
        return np.log1p(np.where(j < -1, np.nan, np.maximum(j, _LEAST_FACTOR - 1))) / self.unit

    def reaches(self, x: Array, size: Array | float) -> Array:
        return np.sign(self.origin) * (x + size) > _LEAST_FACTOR * np.abs(x)


@dataclass(frozen=True, eq=False)
class Lamperti:
    """y = ∫ dx / s(x) from the `base`, by Gauss's rule on panels in which s hardly varies.

    The panels end where s vanishes or has no value. States beyond are taken to lie on that end.
    """

    base: float
    function: Callable[[Array], Array]  # s

    def __call__(self, x: Array) -> Array:
        return self._coordinate(x, 0.0)

    def state(self, y: Array) -> Array:
        return self._inverse(np.clip(y, *self._table[1][[0, -1]]))

    def slope(self, x: Array) -> Array:
        return self.function(x)

    def bend(self, x: Array) -> Array:
        slope = self.slope(x)
        return derivative(lambda y: self.slope(x[..., None] + slope[..., None] * y)) / slope

    def jump(self, x: float, size: Array) -> Array:
        return self._coordinate(np.array(x), size) - (0 if x == self.base else self(np.array(x)))

    def reaches(self, x: Array, size: Array | float) -> Array:
        low, high = self._table[0][[0, -1]]
        return (low < x + size) & (x + size < high)

    def miss(self, y: Array, x: Array, size: Array) -> Array:
        """In y, how far x + size is from the state at y, beyond what rounding explains."""
        y = np.clip(y, *self._table[1][[0, -1]])
        gap = np.abs(np.clip(x + size, *self._table[0][[0, -1]]) - self._inverse(y))
        return np.maximum(gap - _CLOSEST * (np.abs(x) + np.abs(size)), 0) / self._inverse(y, 1)

    def _coordinate(self, x: Array, size: Array | float) -> Array:
        """y(x + size), from the edge of its panel that is nearer to the base."""
        edges, coordinates = self._table
        size = np.clip(size, edges[0] - x, edges[-1] - x)
        above = (x - self.base) + size >= 0
        inner = np.where(
            above, np.searchsorted(edges, x + size, "right") - 1, np.searchsorted(edges, x + size)
        ).clip(0, len(edges) - 1)
        return coordinates[inner] + self._integral(edges[inner], (x - edges[inner]) + size)

    def _integral(self, start: Array, length: Array) -> Array:
        return length * (1 / self.slope(start[..., None] + length[..., None] * _POINTS) @ _WEIGHTS)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The edges of the panels, in x and in y."""
        below, above = (self._side(sign) for sign in (-1, 1))
        edges, coordinates = np.hstack([below[:, :0:-1], above])
        return edges, coordinates

    @np.errstate(all="ignore")
    def _side(self, sign: int) -> Array:
        """The edges and their coordinates, outwards from the base."""
        unit = sign * self.slope(np.array(self.base))
        edges = self.base + unit * np.append(0, 2.0**_OCTAVES)
        for _ in range(_ROUNDS):
            start, width = edges[:-1], np.diff(edges)
            slopes = self.slope(start[:, None] + width[:, None] * _KNOTS)
            least, most = slopes.min(axis=1), slopes.max(axis=1)
            halves = sum(self._integral(start + share * width, width / 2) for share in (0, 0.5))
            lengths, usable = self._integral(start, width), (least > 0) & (most < np.inf)
            noise = _CLOSEST * (np.abs(halves) / _SPLIT**2 + np.abs(start) / least)
            good = usable & (most < _VARIATION * least) & (np.abs(lengths - halves) <= noise)
            narrow = np.abs(width) <= _CLOSEST * np.abs(start)
            narrow |= good & (np.abs(lengths) <= _CLOSEST * np.abs(np.cumsum(lengths)))
            count = min(_leading(usable) + 1, _leading(~narrow), _MOST_PANELS)
            if good[:count].all():
                break
            inner = (start + np.outer(np.arange(1, _SPLIT) / _SPLIT, width))[:, :count]
            edges = np.append(edges[: count + 1], inner[:, ~good[:count]])
            edges = sign * np.sort(sign * edges)
        count = _leading(good & ~narrow)
        edges = np.append(start[:1], (start + width)[:count])
        return np.array([edges, np.append(0, np.cumsum(lengths[:count]))])

    @cached_property
    def _inverse(self) -> PPoly:
        edges, coordinates = self._table
        rises, spans = np.outer(np.diff(edges), _KNOTS[1:]), np.diff(coordinates)[:, None]
        shares = self._integral(edges[:-1, None], rises) / spans
        powers = np.arange(len(_KNOTS) - 1, 0, -1)
        factors = np.linalg.solve(shares[..., None] ** powers, rises[..., None])[..., 0]
        return PPoly(np.vstack([(factors / spans**powers).T, edges[:-1]]), coordinates)


def derivative(function: Callable[[Array], Array]) -> Array:
    """At zero, of a function that takes small steps and gives their values on its last axis."""
    steps = _NUDGE * np.arange(1, len(_CENTRAL) + 1)
    ahead, behind = np.split(function(np.append(steps, -steps)), 2, axis=-1)
    return (ahead - behind) @ _CENTRAL / _NUDGE


def _leading(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.append(flags, False).argmin())
