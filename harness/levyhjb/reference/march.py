"""Time stepping: second-order backward differences in the square root of the time left.

In that variable the solution leaves a kink smoothly, and even steps are graded towards T. Wherever
a coefficient jumps in time, a new period starts in the same way.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.reference.policy import Equation, Step, implicit_step

BASE = 8  # steps of the coarsest run
_SNAPSHOTS = 64
_ROUNDING = 2e-14
_PREDICTORS = ((1,), (2, -1), (3, -3, 1), (4, -6, 4, -1))


@dataclass(frozen=True)
class Period:
    """A stretch of time from `late` back to `early`, within which no coefficient jumps."""

    late: float
    early: float
    steps: int

    def time(self, index: Array | int) -> Array:
        """The time after so many steps, kept just inside so that it sees this period's data."""
        share = np.clip((index / self.steps) ** 2, 1e-11, 1 - 1e-11)
        return self.late - (self.late - self.early) * share

    def index(self, t: float) -> float:
        return self.steps * float(np.sqrt((self.late - t) / (self.late - self.early)))


def periods(breaks: tuple[float, ...], steps: int) -> list[Period]:
    """`breaks` falls from T. Doubling a multiple of BASE steps doubles them in every period."""
    span = breaks[0] - breaks[-1]
    return [
        Period(late, early, ceil(steps * max(ceil(BASE * (late - early) / span), 2) / BASE))
        for late, early in pairwise(breaks)
    ]


@dataclass(frozen=True, eq=False)
class Run:
    """One solution of the discrete equation. `error` bounds what its iterations left undone."""

    equation: Equation
    history: dict[Period, dict[int, Array]]
    error: float
    monotone: bool  # whether every step's stencil was

    @property
    def steps(self) -> int:
        return sum(period.steps for period in self.history)

    def values(self, t: float) -> Array:
        """The cubic through the nearest stored steps, with shape (regimes, nodes)."""
        period = next(period for period in self.history if t >= period.early)
        stored, place = self.history[period], period.index(t)
        near = sorted(stored, key=lambda index: abs(index - place))[:4]
        weights = [np.prod([(place - j) / (i - j) for j in near if j != i]) for i in near]
        return np.tensordot(weights, [stored[index] for index in near], axes=1)

    def sample(self, times: Array, states: Array) -> Array:
        """Values with shape (times, regimes, states)."""
        return np.stack([self.read(t, states)[..., 0] for t in times])

    def read(self, t: float, states: Array) -> Array:
        """The value and then each derivative, with shape (regimes, states, 1 + dimension)."""
        return self.equation.generator.mesh.read(t, self.values(t), states)


def march(equation: Equation, schedule: list[Period], times: Array, tolerance: float) -> Run:
    """Step back from T, storing a few steps throughout and all those next to `times`."""
    mesh, obstacle = equation.generator.mesh, equation.generator.problem.coefficients.obstacle
    values = np.tile(mesh.start, (equation.regimes, 1))
    total = sum(period.steps for period in schedule)
    history: dict[Period, dict[int, Array]] = {}
    error, monotone = 0.0, True
    for period in schedule:
        wanted = np.array([period.index(t) for t in times if period.early <= t <= period.late])
        stride, span = max(total // _SNAPSHOTS, 1), period.late - period.early
        if obstacle is not None and history:
            values = np.maximum(values, mesh.floor(obstacle, float(period.time(0))))
        history[period], recent = {0: values}, [values]
        for index in range(1, period.steps + 1):
            if index == 1:
                known, length, ahead = values, span / period.steps**2, values
            else:
                known, length = (4 * values - recent[1]) / 3, 4 / 3 * span * index / period.steps**2
                ahead = 2 * values - recent[1]
            guess = np.tensordot(_PREDICTORS[len(recent) - 1], recent, axes=1)

            # Errors may grow outwards as the value does, and cannot go below its rounding.
            envelope = np.maximum(mesh.envelope(np.abs(values).max(axis=0)), 1e4 * tolerance)
            height = float(envelope.min())
            share = max(tolerance / (1.5 * total), _ROUNDING * height)
            allowed, rounding = share / height * envelope, _ROUNDING * envelope
            fields = [mesh.field(regime) for regime in ahead]

            t = float(period.time(index))
            floor = None if obstacle is None else mesh.floor(obstacle, t)
            step = Step(t, length, known, fields, allowed, rounding, floor)
            values, rows = implicit_step(equation, step, guess)
            monotone = monotone and all(own.monotone for own in rows)
            recent, error = [values, *recent[:3]], error + 1.5 * share
            if index % stride == 0 or index == period.steps or (abs(wanted - index) <= 3).any():
                history[period][index] = values
    return Run(equation, history, error, monotone)
