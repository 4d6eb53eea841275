"""One march from the horizon back to time zero."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levyhjb.engines.grid.layout import Layout
from levyhjb.engines.grid.steppers import Stepper
from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box
from levyhjb.model.errors import AccuracyError

_CHECKPOINTS = 32
_NEGATIVE_WEIGHT = 1e-9  # over a whole run; the transforms' rounding alone comes near this


class UnstableError(AccuracyError):
    """The values overflowed."""


class Slice(NamedTuple):
    """The solution on the lattice at one time, with the mesh coordinates of its controls."""

    t: float
    values: Array
    coordinates: Array
    continuation: Array  # the values if stopping were not allowed at this very time


class Run:
    """A march that keeps a fixed number of slices, and steps again from them to any other time.

    `stepper` is a function so that a run need not hold on to operators, which may be far larger
    than its slices. Slices at the times in `keep` are kept too.
    """

    def __init__(
        self, stepper: Callable[[], Stepper], steps: int, keep: Sequence[float] = ()
    ) -> None:
        self.stepper, self.steps = stepper, steps
        start, own = time.perf_counter(), stepper()
        self.layout: Layout = own.layout
        self.horizon, self.cutoff = own.problem.horizon, max(own.cutoffs, default=0.0)
        self.certified = True  # whether every step would be monotone with exact expectations
        stride = -(-steps // max(2, min(_CHECKPOINTS, 2**19 // self.layout.lattice.size)))
        wanted = {round(t / self.horizon, 12) for t in keep if t}
        with np.errstate(over="ignore", invalid="ignore"):  # an explosion is caught by its size
            self.slices = [
                piece
                for count, piece in enumerate(self.history(), 1 - steps)
                if count % stride == 0 or (wanted and round(piece.t / self.horizon, 12) in wanted)
            ][::-1]
        operators, values = own.operators(self.horizon / steps), self.slices[0].values
        fourier = operators.fourier
        self.peak = np.abs(fourier.padded(values, self.layout.exterior.slopes(values))).max()
        self.peak /= fourier.damping_at(self.layout.survey.targets).min()
        self.seconds = time.perf_counter() - start
        self.work = (steps + 8) * _work(own, fourier.size) + (steps + 50) * operators.entries

    @cached_property
    def monotone(self) -> bool:
        """Whether every step is certified, and the lattice is seen not to spoil that."""
        stepper = self.stepper()
        steps = list(self.layout.survey.clock.backwards(self.steps))
        steps = list({h: (t, h) for t, h in steps}.values()) if stepper.constant else steps
        allowed = _NEGATIVE_WEIGHT / self.steps
        return self.certified and all(stepper.negative_weight(t, h) <= allowed for t, h in steps)

    def at(self, t: float) -> Slice:
        """The slice at a time before the horizon."""
        if t == 0:
            return self.slices[0]
        later = [piece for piece in self.slices if piece.t >= t - 1e-12 * self.horizon]
        if later and later[0].t <= t + 1e-12 * self.horizon:
            return later[0]
        start = (later[0].values, later[0].t) if later else (self.layout.terminal, self.horizon)
        *_, last = self._march(*start, t)
        return last

    def history(self) -> Iterator[Slice]:
        """Every slice, from the last step before the horizon back to time zero."""
        return self._march(self.layout.terminal, self.horizon, 0.0)

    def _march(self, values: Array, start: float, end: float) -> Iterator[Slice]:
        stepper, slack = self.stepper(), 1e-12 * self.horizon
        obstacle, points = stepper.problem.coefficients.obstacle, stepper.frames.points
        floor, length = None, 0.0
        for count, (t, h) in enumerate(self.layout.survey.clock.backwards(self.steps)):
            if t >= start - h / 2 or t + h <= end + slack:
                continue
            t, h = (t, h) if t >= end - slack else (end, t + h - end)
            if h != length or not stepper.constant:
                (step, certified), length = stepper.step(t, h), h
                self.certified &= certified
            continuation, coordinates = step(t, values)
            values = continuation
            if obstacle is not None:
                floor = obstacle(t, points) if floor is None or "t" in obstacle.uses else floor
                values = np.maximum(values, floor)
            if count % 8 == 7 or t <= end + slack:
                _check_size(values, t, h)
            yield Slice(t, values, coordinates, continuation)


def _check_size(values: Array, t: float, h: float) -> None:
    if not np.abs(values).max() < 1e250:
        raise UnstableError(
            f"The values overflowed at t={t:g} with steps of {h:g}: either the step is too long "
            "to be stable, or the solution is infinite. Take more steps."
        )


def _work(stepper: Stepper, padded: int) -> float:
    """The cost of a step in units of about a nanosecond: counted, not timed, so results repeat."""
    mesh, frame = stepper.layout.controls, stepper.frames.at(0.0)
    nodes, controls, d = len(stepper.frames.points), len(mesh.controls), stepper.problem.dimension
    boxes = [len(p.shape) for p in mesh.players if isinstance(p.controls, Box)]
    work = np.prod([10.0 * 3 ** (axes - 1) for axes in boxes]) * (6e4 + 40.0 * nodes)
    work += 6.0 * padded * (1 + min(controls, 2 + d + d * d)) + 5.0 * nodes * controls
    data = stepper.problem.coefficients
    changing = any("t" in c.uses for c in data.running if c is not data.reward)
    work += changing * (5e5 + 3e3 * nodes * (not frame.uniform)) + 200.0 * nodes * (
        not frame.uniform
    )
    for term, moves in zip(data.jumps, frame.moves, strict=True):
        entries = len(moves.sizes) * padded if moves.uniform else moves.sizes.size * 9 ** (d - 1)
        work += 6.0 * entries * (20 if "t" in term.size.uses else 1)
    return float(work)
