"""The solution outside the lattice, extrapolated along the terminal value.

Far from where it is wanted, v tends to follow the terminal value up to a factor and a constant:

    v(y) = v(b) + slope(b) (g(y) − g(b)),   b the node nearest to y,

with the slope fitted, at every step, to the nodes inside of b. Growing payoffs thus do not wrap
round, and no jump is lost however far it goes. What the rule gets wrong is the domain's error.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from levyhjb.diagnostics.scan import oscillates
from levyhjb.methods.grid import tuning
from levyhjb.methods.grid.lattice import HALO, Lattice
from levyhjb.model import TINY, Array, Coefficient


class Exterior:
    def __init__(self, lattice: Lattice, function: Coefficient) -> None:
        self.lattice, self.function = lattice, function
        self.profile = np.broadcast_to(function(lattice.points), lattice.size)
        nodes, faces = np.arange(lattice.size).reshape(lattice.shape), []
        for axis, count in enumerate(lattice.shape):
            lines = np.moveaxis(nodes, axis, -1).reshape(-1, count)
            span = max(2, int(count * tuning.WINDOW_SHARE))
            inward = np.linspace(0, span, tuning.WINDOW).round().astype(int)
            faces += [lines[:, inward], lines[:, -1 - inward]]
        self._windows = np.concatenate(faces)
        edge, self._owners = np.unique(self._windows[:, 0], return_inverse=True)
        self.edge_size = len(edge)
        self.slots = np.zeros(lattice.size, dtype=int)  # each boundary node's place among slopes
        self.slots[edge] = np.arange(len(edge))
        # Least squares, over all the windows that start at a node.
        profile, scale = self.profile[self._windows], np.full(len(edge), TINY)
        np.maximum.at(scale, self._owners, np.abs(profile).max(axis=1))
        profile = profile / scale[self._owners, None]
        # A g that only starts to move near the edge would feed the fit its own extrapolation.
        inner = profile[:, tuning.WINDOW // 2 :]
        moving = (np.ptp(profile, axis=1) > tuning.FLAT) & (np.ptp(inner, axis=1) > 0)
        centred = (profile - profile.mean(axis=1, keepdims=True)) * moving[:, None]
        spread = np.bincount(self._owners, (centred**2).sum(axis=1))
        # Where g is flat there is nothing to fit, and v follows any later change of g in full.
        self._unfitted = (spread == 0).astype(float)
        self._fit = centred / (scale * spread + self._unfitted)[self._owners, None]

    def slopes(self, values: Array) -> Array:
        """One for each boundary node."""
        fitted = np.vecdot(values[self._windows], self._fit)
        return np.bincount(self._owners, fitted) + self._unfitted

    def locate(self, states: Array) -> tuple[Array, Array]:
        """For states (count, d), the nearest node b, and g(y) if y is outside, or else g(b)."""
        nearest, outside = self.lattice.nearest(states), ~self.lattice.contains(states)
        profile = self.profile[nearest]
        if outside.any():
            profile[outside] = self._far_profile(states[outside])
        return nearest, profile

    def rise(self, states: Array) -> tuple[Array, Array]:
        """The nearest nodes, and the factors of their slopes."""
        nearest, profile = self.locate(states)
        return nearest, profile - self.profile[nearest]

    def evaluate(self, values: Array, states: Array) -> Array:
        """The function with these values on the lattice, at any states (..., d)."""
        flat = states.reshape(-1, states.shape[-1])
        inner = self.lattice.widened(-HALO, -HALO)
        if min(inner.shape) > 0 and inner.contains(flat).all():
            return self.lattice.interpolate(values, states)
        nearest, rise = self.rise(flat)
        slopes = self.slopes(values)
        result = values[nearest] + slopes[self.slots[nearest]] * rise
        inside = self.lattice.contains(flat)
        result[inside] = self.haloed.interpolate(self.with_halo(values, slopes), flat[inside])
        return result.reshape(states.shape[:-1])

    @cached_property
    def haloed(self) -> Lattice:
        """The lattice with the nodes that interpolation reads beyond its edge."""
        return self.lattice.widened(HALO, HALO)

    def with_halo(self, values: Array, slopes: Array) -> Array:
        nearest, rise = self._halo
        return values[nearest] + slopes[self.slots[nearest]] * rise

    @cached_property
    def _halo(self) -> tuple[Array, Array]:
        return self.rise(self.haloed.points)

    def _far_profile(self, states: Array) -> Array:
        """g, faded into its local mean if it oscillates, as no quadrature can follow it far."""
        values = np.broadcast_to(self.function(states), len(states))
        if not self.oscillates:
            return values
        y, low, high = states[:, 0], self.lattice.low[0], self.lattice.high[0]
        fade = ndtr(tuning.FADE * (2 * np.maximum(low - y, y - high) / (high - low) - 1))
        return values + fade * (np.interp(y, *self._local_mean) - values)

    @cached_property
    def oscillates(self) -> bool:
        """Whether g does so on a line, within two widths of the lattice."""
        if len(self.lattice.shape) > 1:
            return False
        low, high = self.lattice.low, self.lattice.high
        sides = np.linspace([3 * low - 2 * high, high], [low, 3 * high - 2 * low], 800, axis=1)
        return oscillates(self.function.unchecked(np.concatenate(sides)))

    @cached_property
    def _local_mean(self) -> tuple[Array, Array]:
        low, high = self.lattice.low[0], self.lattice.high[0]
        steps = np.linspace(-1, 1, 201)  # close beside the lattice, and then ever further apart
        places = (low + high) / 2 + (high - low) * np.sinh(5 * steps + 25 * steps**5)
        normal = np.linspace(-tuning.FADE, tuning.FADE, min(self.lattice.size, 2048) | 1)
        weights = np.exp(-(normal**2) / 2)
        states = (places[:, None] + normal * (high - low) / 2 / tuning.FADE)[..., None]
        values = np.nan_to_num(self.function.unchecked(states), posinf=0, neginf=0)
        return places, values @ weights / weights.sum()
