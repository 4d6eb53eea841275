"""A grid solution at any time and state, as the Richardson combination of its runs."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from levyhjb.methods.grid import tuning
from levyhjb.methods.grid.run import GridRun
from levyhjb.model import TINY, Array

_NUDGE = 2**-10  # of a cell, for the gradient
_SETTLED = 8  # steps back from the horizon, after which a run's curvature can be extrapolated


class GridField:
    def __init__(self, runs: Sequence[GridRun], weights: Array) -> None:
        self.runs, self.weights, self.grid = runs[-max(3, len(weights)) :], weights, runs[-1].grid
        self._values = lru_cache(4)(self._combined)
        self.slice = lru_cache(4 * len(self.runs))(GridRun.at)
        self._coordinates = lru_cache(4)(self._optimal)

    @property
    def region(self) -> tuple[Array, Array]:
        """The part of the lattice that its edge disturbs little."""
        low, high = self.grid.inner(tuning.READABLE)
        return low, high

    @property
    def samples(self) -> tuple[Array, Array, Array]:
        """The times, the nodes and the mesh of controls of the finest run."""
        steps = self.grid.scales.time_grid.steps(self.runs[-1].steps)
        return np.array(steps)[:, 0], self.grid.lattice.points, self.grid.controls.controls

    def value(self, t: float, states: Array) -> Array:
        return self.grid.exterior.evaluate(self._values(t), states)

    def gradient(self, t: float, states: Array) -> Array:
        nudges = np.diag(self.grid.lattice.spacing * _NUDGE)
        ahead, behind = (self.value(t, states[:, None] + sign * nudges) for sign in (1, -1))
        return (ahead - behind) / (2 * nudges.diagonal())

    def control(self, t: float, states: Array) -> Array:
        """Interpolated where the control varies smoothly, and the nearest node's where it jumps."""
        lattice, mesh, table = self.grid.lattice, self.grid.controls, self._coordinates(t)
        cell, share = np.divmod((states - lattice.low) / lattice.spacing, 1)
        corners = np.array(list(product((0, 1), repeat=states.shape[1])))[:, None]
        around = table[lattice.nearest(lattice.low + (cell + corners) * lattice.spacing)]
        blend = (np.where(corners, share, 1 - share).prod(axis=-1)[..., None] * around).sum(axis=0)
        smooth = (np.ptp(around, axis=0) < 2) & np.array(mesh.continuous, dtype=bool)
        return mesh.at(np.where(smooth, blend, table[lattice.nearest(states)]))

    def fitted_control(self, t: float, states: Array) -> Array:
        """Beyond a line, that at the start of the finest run's step: a new time is dear there."""
        if states.shape[1] > 1:
            starts = np.array(self.grid.scales.time_grid.steps(self.runs[-1].steps))[:, 0]
            t = float(starts[np.searchsorted(starts, t, "right") - 1])
        return self.control(t, states)

    def boundary(self, t: float) -> Array:
        """Where stopping begins or ends, on a line."""
        t = min(t, self.runs[0].horizon * (1 - 1 / self.runs[0].steps))
        return extrapolated([self._crossings(run, t) for run in self.runs[-3:]])

    def _crossings(self, run: GridRun, t: float) -> Array:
        lattice, obstacle = run.grid.lattice, self.grid.scales.problem.coefficients.obstacle
        assert obstacle is not None
        x, (low, high) = lattice.points[:, 0], self.region
        floor = obstacle(t, lattice.points)
        gain = floor - run.at(t).continuation
        stop = gain > 0
        edges = np.flatnonzero(np.diff(stop)) + 1
        # Where the two differ only by noise, as far out of the money, there is no boundary.
        noise = tuning.NOISE * np.abs(self.grid.terminal).max() / run.steps
        real = [np.abs(part).max() > noise for part in np.split(gain, edges)]
        edges = edges[np.logical_and(real[:-1], real[1:])]
        places = x[edges] - lattice.spacing[0] * gain[edges] / (gain[edges] - gain[edges - 1])
        return places[(places >= low[0]) & (places <= high[0])]

    def _combined(self, t: float) -> Array:
        used = self.runs[-len(self.weights) :]
        return self.weights @ np.array([self.slice(run, t).values for run in used])

    def _optimal(self, t: float) -> Array:
        """A rough payoff leaves ripples in a run's first step, and extrapolation magnifies them.

        They would flip the sign of the curvature, and with it a controlled volatility.
        """
        finest, coarsest = self.runs[-1], self.runs[-len(self.weights)]
        horizon, h = finest.horizon, finest.horizon / finest.steps
        t = min(t, horizon * (1 - 1 / finest.steps))
        if t > horizon * max(1 - _SETTLED / coarsest.steps, 1 / 2):
            values = self.slice(finest, min(t, horizon - 2 * h)).values
        else:
            values = self._values(t)
        return self.grid.controls.coordinates(finest.controls(t, values))


def extrapolated(places: Sequence[Array]) -> Array:
    """From the last runs' boundaries. Acting only at step times moves one by a power of h."""
    coarse, middle, fine = [places[0], places[0], *places][-3:]
    if not len(coarse) == len(middle) == len(fine):
        return fine
    ratio = np.abs(middle - coarse) / (np.abs(fine - middle) + TINY)
    return fine + (fine - middle) / (np.clip(ratio, np.sqrt(2), 4) - 1)
