"""The value of a policy, with its standard error and the error of the time step."""

from typing import Any, NamedTuple

import numpy as np

from levyhjb.model import Array, Problem, Regimes, check_count
from levyhjb.simulation.course import Course
from levyhjb.simulation.run import Run, run
from levyhjb.simulation.strategy import Strategy

MOST_PATHS, MOST_STEPS = 10**7, 2**17
# Between two runs' steps. At the order ½ their difference is the finer one's error, and at the
# order 1 three times that.
_RATIO = 4
_MORE = 3  # times as many paths in the coarser run, whose steps are noisier
_SURE = 2  # standard errors of the runs' difference that are added to it
_FIRST, _FIRST_STATIONARY = 16, 32  # steps in the first run
_NOISY = 6  # standard errors: a smaller step error is mostly the noise of its own measurement
_ENOUGH = 1e-3  # of the value: a step error that needs no finer run
_WORK = 1.5e7  # steps of all paths, past which no finer run is begun
_COUNTED = 10_000  # paths in that, at most: more paths should not get longer steps
_OVERHEAD = 2000  # paths whose step costs as much as the calls that any step makes
_DEAR = 8  # dimensions that cost as much again as a step in one


class Estimate(NamedTuple):
    value: float
    standard_error: float
    step_error: float
    steps: int


def estimate(
    problem: Problem,
    field: Any,
    at: Array,
    paths: int,
    seed: int | np.random.Generator,
    steps: int | None = None,
) -> Estimate:
    """Of a field's policy, with no paths kept. Where that is exact, it steps on the dates alone."""
    course = Course(Regimes([problem]), [Strategy(problem, field)], at, 0)
    steps = 1 if steps is None and course.exact else steps
    last, error = refined(course, paths, steps, np.random.default_rng(seed), keep=False)
    return Estimate(last.value, last.standard_error, error, last.steps)


def refined(
    course: Course, paths: int, steps: int | None, rng: np.random.Generator, keep: bool
) -> tuple[Run, float]:
    """The finest run and its step error. That of a run with given `steps` comes from a second."""
    check_count("paths", paths, 1, MOST_PATHS)
    if steps is not None:
        steps = check_count("steps", steps, 1, MOST_STEPS)
    if course.exact:
        return run(course, paths, steps or _RATIO * _FIRST, 1, rng, keep), 0.0
    more = min(_MORE * paths, MOST_PATHS)
    if steps is not None:
        own, fewer = run(course, paths, steps, 1, rng, keep), steps // _RATIO
        if fewer >= max(course.stiffness, 1) and _nests(course, fewer, own.steps):
            return own, _error(course, own, run(course, more, fewer, 1, rng, False))
        return own, 2 * _error(course, own, run(course, paths, steps, _RATIO, rng, False))
    first = _FIRST if course.system.horizon < np.inf else _FIRST_STATIONARY
    first, parts = int(np.clip(np.ceil(course.stiffness), first, MOST_STEPS // _RATIO)), 1
    cost = min(paths, _COUNTED) * (1 + len(course.at) // _DEAR)
    while True:
        fine = run(course, paths, first, _RATIO * parts, rng, keep)
        error = _error(course, fine, run(course, more, first, parts, rng, False))
        settled = error <= max(_NOISY * fine.standard_error, _ENOUGH * abs(fine.value))
        work = fine.work * cost + fine.calls * _OVERHEAD
        if settled or _RATIO * work > _WORK or _RATIO * fine.steps > MOST_STEPS:
            return fine, error
        parts *= _RATIO


def _nests(course: Course, fewer: int, steps: int) -> bool:
    """Whether the dates leave a coarser run its longer steps."""
    return course.system.horizon == np.inf or _RATIO * (len(course.times(fewer)) - 1) <= steps


def _error(course: Course, own: Run, other: Run) -> float:
    """The runs' difference with its noise, and what was left to come when the paths were cut."""
    noise = np.hypot(own.standard_error, other.standard_error)
    left = 0.0 if course.system.average else np.abs(own.rest).mean()
    return float(abs(own.value - other.value) + _SURE * noise + left)
