"""The solution at any time and state, from a combination of runs on one lattice."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from levyhjb.engines.grid.run import Run
from levyhjb.model.arrays import Array


class GridField:
    def __init__(self, runs: Sequence[Run], weights: Array) -> None:
        self.runs, self.weights, self.layout = runs, weights, runs[-1].layout
        self._values = lru_cache(4)(self._combined)
        self._coordinates = lru_cache(4)(self._optimal)

    @property
    def region(self) -> tuple[Array, Array]:
        """The part of the lattice that its edge disturbs little."""
        targets, radius = self.layout.survey.targets, self.layout.radius
        return targets.min(axis=0) - 0.6 * radius[0], targets.max(axis=0) + 0.6 * radius[1]

    def value(self, t: float, states: Array) -> Array:
        return self.layout.exterior.evaluate(self._values(t), states)

    def gradient(self, t: float, states: Array) -> Array:
        nudges = np.diag(self.layout.lattice.spacing / 1024)
        ahead, behind = (self.value(t, states[:, None] + sign * nudges) for sign in (1, -1))
        return (ahead - behind) / (2 * nudges.diagonal())

    def control(self, t: float, states: Array) -> Array:
        """Interpolated where the control varies smoothly, and the nearest node's where it jumps."""
        lattice, mesh, table = self.layout.lattice, self.layout.controls, self._coordinates(t)
        cell, share = np.divmod((states - lattice.low) / lattice.spacing, 1)
        corners = np.array(list(product((0, 1), repeat=states.shape[1])))[:, None]
        around = table[lattice.nearest(lattice.low + (cell + corners) * lattice.spacing)]
        blend = (np.where(corners, share, 1 - share).prod(axis=-1)[..., None] * around).sum(axis=0)
        smooth = (np.ptp(around, axis=0) < 2) & np.array(mesh.continuous, dtype=bool)
        return mesh.at(np.where(smooth, blend, table[lattice.nearest(states)]))

    def _combined(self, t: float) -> Array:
        if t >= self.runs[-1].horizon * (1 - 1e-12):
            return self.layout.terminal
        return self.weights @ np.array([run.at(t).values for run in self.runs])

    def _optimal(self, t: float) -> Array:
        """Optimise against the combined values, over a step too short to add an error."""
        finest = self.runs[-1]
        h = finest.horizon / finest.steps
        t = min(t, finest.horizon - h)  # at a kink of g the control is defined only before T
        return finest.stepper(t, h / 64, self._values(t)).coordinates
