"""Unbounded control sets: widen a bounded stand-in until the value stops moving."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box, ControlSet
from levyhjb.model.errors import AccuracyError
from levyhjb.model.problem import Problem
from levyhjb.solver.solution import Solution

_DOUBLINGS = 12


def is_unbounded(problem: Problem) -> bool:
    return bool(_open_ends(problem).any())


def confine(
    problem: Problem, sketch: Callable[[Problem], Array], solve: Callable[[Problem], Solution]
) -> tuple[Problem, Solution, float]:
    """A bounded problem, its solution, and how far the last widening moved the value.

    `sketch` gives rough optimal controls (count, components) cheaply, and `solve` the solution.
    """
    previous = None
    for width in 2.0 ** np.arange(_DOUBLINGS):
        narrow = bounded(problem, width)
        controls = sketch(narrow)[:, None]
        if (_open_ends(problem) & (np.abs(controls - _ends(narrow)) < width / 5)).any():
            continue
        solution = solve(narrow)
        if previous and abs(solution.value - previous.value) <= solution.error + previous.error:
            return narrow, solution, abs(solution.value - previous.value)
        previous = solution
    raise AccuracyError(
        f"The optimal control is still growing at |u| = {width:g}, so the value may be infinite. "
        "Bound the control set, or rescale the control."
    )


def bounded(problem: Problem, width: float) -> Problem:
    def bound(controls: ControlSet | None) -> ControlSet | None:
        if not isinstance(controls, Box):
            return controls
        low, high = controls.low, controls.high
        anchor = np.clip(0.0, low, high)
        return Box(
            np.where(np.isinf(low), anchor - width, low),
            np.where(np.isinf(high), anchor + width, high),
        )

    return replace(problem, minimize=bound(problem.minimize), maximize=bound(problem.maximize))


def _ends(problem: Problem) -> Array:
    """The (low, high) bounds of all control components."""
    sets = [c for c in (problem.minimize, problem.maximize) if c is not None]
    ends = [[c.low, c.high] if isinstance(c, Box) else np.zeros((2, c.dimension)) for c in sets]
    return np.concatenate([np.empty((2, 0)), *ends], axis=1)


def _open_ends(problem: Problem) -> Array:
    return np.isinf(_ends(problem))
