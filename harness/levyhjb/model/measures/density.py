"""Lévy measures on the line that have a density."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError, check_number
from levyhjb.model.measures.base import COARSE, Detail, Measure, Nodes
from levyhjb.model.measures.half_line import HalfLine


class Continuous(Measure):
    """A measure ν(dz) = density(z) dz. A family gives the density, and all else follows from it."""

    @abstractmethod
    def density(self, z: Array) -> Array:
        """The density at each nonzero entry of z."""

    @property
    def landmarks(self) -> Sequence[float]:
        """Marks at which the density has a step, a kink or a narrow peak."""
        return ()

    @property
    def finite(self) -> bool:
        return all(side.exponent < 0 for side in self._sides.values())

    @property
    def index(self) -> float:
        return max(0.0, *(side.exponent for side in self._sides.values()))

    def nodes(self, cutoff: float = 0.0, reach: float = np.inf, detail: Detail = COARSE) -> Nodes:
        self.check_cutoff(cutoff)
        spacing, parts = detail.spacing, detail.parts

        def one_side(sign: int) -> tuple[Array, Array]:
            along = None if spacing is None else lambda z: spacing(sign * z[:, None])
            return self._sides[sign].nodes(cutoff, reach, along, parts)

        return _joined(one_side(-1), one_side(1))

    def small_nodes(self, cutoff: float, parts: int = 1) -> Nodes:
        if check_number("cutoff", cutoff, 0) == 0:
            return Nodes(np.empty((0, 1)), np.empty(0))
        return _joined(*(self._sides[sign].small_nodes(cutoff, parts) for sign in (-1, 1)))

    def quantile(self, probability: Array, cutoff: float = 0.0) -> Array:
        self.check_cutoff(cutoff)
        (down, down_mass), (up, up_mass) = (self._sides[s].survival(cutoff) for s in (-1, 1))
        total = down_mass[0] + up_mass[0]
        below = -np.interp(-probability * total, -down_mass, down)
        above = np.interp((probability - 1) * total, -up_mass, up)
        return np.where(probability * total < down_mass[0], below, above)[..., None]

    @cached_property
    def _sides(self) -> dict[int, HalfLine]:
        return {
            sign: HalfLine(partial(self._checked, sign), [sign * z for z in self.landmarks])
            for sign in (-1, 1)
        }

    def _checked(self, sign: int, distance: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self.density(sign * distance)
            # Far out, a formula may come to 0·∞ where the density has long since vanished.
            lost = np.isnan(values)
            if lost.any():
                nearer = self.density(sign * distance[lost][:, None] / 2.0 ** np.arange(1, 5))
                values = values.copy()
                values[lost] = np.where((nearer < 1e-30).any(axis=1), 0.0, np.nan)
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            raise InputError(
                f"The density is {values[bad][0]:g} at z={sign * distance[bad][0]:g}. It must be "
                "finite and not negative for every z ≠ 0; return 0 where there are no jumps."
            )
        return values


def _joined(down: tuple[Array, Array], up: tuple[Array, Array]) -> Nodes:
    return Nodes(np.append(-down[0], up[0])[:, None], np.append(down[1], up[1]))
