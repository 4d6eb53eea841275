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

    def boundary(self, t: float) -> Array:
        """Where stopping begins or ends, on a line.

        Stopping only at step times moves that place by a power of h, which is extrapolated away.
        """
        t = min(t, self.runs[0].horizon * (1 - 1 / self.runs[0].steps))
        coarse, middle, fine = (
            self._crossings(run, t) for run in [*[self.runs[0]] * 2, *self.runs][-3:]
        )
        if not len(coarse) == len(middle) == len(fine):
            return fine
        ratio = np.abs(middle - coarse) / (np.abs(fine - middle) + 1e-300)
        return fine + (fine - middle) / (np.clip(ratio, np.sqrt(2), 4) - 1)

    def _crossings(self, run: Run, t: float) -> Array:
        lattice, obstacle = self.layout.lattice, self.layout.survey.problem.coefficients.obstacle
        assert obstacle is not None
        x, (low, high) = lattice.points[:, 0], self.region
        floor = obstacle(t, lattice.points)
        gain = floor - run.at(t).continuation
        stop = gain > 0
        edges = np.flatnonzero(np.diff(stop)) + 1
        # Where the two differ only by noise, as far out of the money, there is no boundary.
        noise = 1e-6 * np.abs(self.layout.terminal).max() / run.steps
        real = [np.abs(part).max() > noise for part in np.split(gain, edges)]
        edges = edges[np.logical_and(real[:-1], real[1:])]
        places = x[edges] - lattice.spacing[0] * gain[edges] / (gain[edges] - gain[edges - 1])
        return places[(places >= low[0]) & (places <= high[0])]

    def _combined(self, t: float) -> Array:
        if t >= self.runs[-1].horizon * (1 - 1e-12):
            return self.layout.terminal
        used = self.runs[-len(self.weights) :]
        return self.weights @ np.array([run.at(t).values for run in used])

    def _optimal(self, t: float) -> Array:
        """Optimise against the combined values, over a step too short to add an error."""
        finest = self.runs[-1]
        h = finest.horizon / finest.steps
        t = min(t, finest.horizon - h)  # at a kink of g the control is defined only before T
        step, _ = finest.stepper().step(t, h / 64)
        return step(t, self._values(t))[1].astype(float)
