"""One march from the horizon back to time zero."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from levyhjb.engines.grid.layout import Layout
from levyhjb.engines.grid.operators import Operators
from levyhjb.model.arrays import Array
from levyhjb.model.errors import AccuracyError
from levyhjb.scheme.fahim import Fahim, reference_overrides
from levyhjb.scheme.frame import Frame, Frames
from levyhjb.scheme.split import Split, choose_split
from levyhjb.scheme.step import step

_CHECKPOINTS = 32


class UnstableError(AccuracyError):
    """The values overflowed."""


@dataclass(frozen=True, eq=False)
class Slice:
    """The solution on the lattice at one time, with the mesh coordinates of its controls."""

    t: float
    values: Array
    coordinates: Array


class Stepper:
    """The scheme on a layout, with the cutoff that belongs to steps of about h."""

    def __init__(self, layout: Layout, scheme: Fahim, h: float, fast: bool = True) -> None:
        self.layout, self.scheme, problem = layout, scheme, layout.survey.problem
        self.truncations = layout.truncations(scheme, h)
        self.frames = Frames(problem, layout.lattice.points, layout.controls, self.truncations)
        self.least_weight = np.inf
        self._overrides = reference_overrides(scheme, problem.dimension)
        self._split: Split | None = None
        self._h, self._fast = h, fast
        self._operators: Operators | None = None
        self._certify: Callable[[Split, float], float] = lru_cache(1)(Split.least_weight)

    def split(self, t: float) -> Split:
        frame, survey, last = self.frames.at(t), self.layout.survey, self._split
        given = self._overrides(t, self.frames.points) if self._overrides else (None, None)
        kept = last and (last.drift, last.covariance)
        if not (last and kept and last.frame is frame and all(map(_agrees, given, kept))):
            carry = self.scheme.reference_jumps
            last = choose_split(frame, survey.problem.horizon, survey.length, carry, *given)
        self._split = last
        return last

    @property
    def operators(self) -> Operators:
        if self._operators is None:
            frames: list[Frame] = [self.frames.at(t) for t in self.layout.survey.clock.samples]
            sizes = [moves.sizes for frame in frames for moves in frame.moves if moves.uniform]
            self._operators = Operators(self.layout.fourier(2 * self._h, sizes), self._fast)
        return self._operators

    def __call__(self, t: float, h: float, values: Array) -> Slice:
        operators, split = self.operators, self.split(t)
        self.least_weight = min(self.least_weight, self._certify(split, h))
        known = operators.expect(split, h, values)
        values, coordinates = step(self.frames, split, t, h, known, self.scheme.shifted)
        if not np.abs(values).max() < 1e250:
            raise UnstableError(
                f"The values overflowed at t={t:g} with steps of {h:g}: either the step is too "
                "long to be stable, or the solution is infinite. Take more steps."
            )
        return Slice(t, values, coordinates)


class Run:
    """A march that keeps a fixed number of slices, and steps again from them to any other time."""

    def __init__(self, layout: Layout, scheme: Fahim, steps: int, fast: bool = True) -> None:
        self.layout, self.scheme, self.steps, self.fast = layout, scheme, steps, fast
        self.horizon = layout.survey.problem.horizon
        self._stepper: Stepper | None = None
        stepper = Stepper(layout, scheme, self.horizon / steps, fast)
        stride = -(-steps // max(2, min(_CHECKPOINTS, 2**20 // layout.lattice.size)))
        marched = enumerate(self._march(stepper, layout.terminal, self.horizon, 0.0), 1 - steps)
        self.slices = [piece for count, piece in marched if count % stride == 0][::-1]
        self.cutoff = max((part.cutoff for part in stepper.truncations), default=0.0)
        certified = layout.survey.problem.nonlinearity is None
        self.monotone = bool(certified and stepper.least_weight >= -1e-12)
        fourier, values = stepper.operators.fourier, self.slices[0].values
        self.peak = np.abs(fourier.padded(values, layout.exterior.slopes(values))).max()
        self.peak /= fourier.damping_at(layout.survey.targets).min()
        self.work = steps * _work(stepper)

    def at(self, t: float) -> Slice:
        """The slice at a time before the horizon."""
        later = [piece for piece in self.slices if piece.t >= t - 1e-12 * self.horizon]
        if later and later[0].t <= t + 1e-12 * self.horizon:
            return later[0]
        start = (later[0].values, later[0].t) if later else (self.layout.terminal, self.horizon)
        *_, last = self._march(self.stepper, *start, t)
        return last

    def history(self) -> Iterator[Slice]:
        """Every slice, from the last step before the horizon back to time zero."""
        return self._march(self.stepper, self.layout.terminal, self.horizon, 0.0)

    @property
    def stepper(self) -> Stepper:
        """Built anew when needed, since its operators may be far larger than the slices."""
        if self._stepper is None:
            self._stepper = Stepper(self.layout, self.scheme, self.horizon / self.steps, self.fast)
        return self._stepper

    def _march(self, stepper: Stepper, values: Array, start: float, end: float) -> Iterator[Slice]:
        for t, h in reversed(self.layout.survey.clock.steps(self.steps)):
            if t < start - h / 2 and t + h > end + 1e-12 * self.horizon:
                with np.errstate(over="ignore", invalid="ignore", under="ignore"):
                    piece = stepper(*((t, h) if t >= end else (end, t + h - end)), values)
                values = piece.values
                yield piece


def least_steps(layout: Layout, scheme: Fahim) -> int:
    """The fewest steps, of the clock's doublings, with which the scheme is stable."""
    clock, horizon = layout.survey.clock, layout.survey.problem.horizon
    steps = max(clock.least_steps, 4)
    stepper = Stepper(layout, scheme, horizon / steps)
    for t in clock.samples:
        while steps < 2**30 and not stepper.split(t).stable(horizon / steps):
            steps *= 2
    return steps


def _agrees(given: Array | None, kept: Array) -> bool:
    return given is None or np.array_equal(given, kept)


def _work(stepper: Stepper) -> float:
    """The cost of a step, in units of about a nanosecond, counted so that results repeat."""
    layout, frame = stepper.layout, stepper.frames.at(0.0)
    nodes, padded = layout.lattice.size, int(np.prod(stepper.operators.fourier.shape))
    searches = 12.0 ** sum(
        any(p.shape) and not hasattr(p.controls, "values") for p in layout.controls.players
    )
    work = (
        searches * (6e4 + 30.0 * nodes)
        + 40.0 * padded
        + 10.0 * nodes * len(layout.controls.controls)
    )
    for truncation, moves in zip(stepper.truncations, frame.moves, strict=True):
        rebuilt = 20 if "t" in truncation.term.size.uses else 1
        work += rebuilt * 10.0 * (len(moves.sizes) * padded if moves.uniform else moves.sizes.size)
    return work
