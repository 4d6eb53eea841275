"""Solving with the finite-difference reference."""

from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.errors import best_effort
from levyhjb.reference import Result, finite_differences
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution


@dataclass(frozen=True, eq=False)
class _Field:
    result: Result
    region: tuple[Array, Array]

    def value(self, t: float, states: Array) -> Array:
        return self.result.value_and_gradient(t, states)[0]

    def gradient(self, t: float, states: Array) -> Array:
        return self.result.value_and_gradient(t, states)[1]

    def control(self, t: float, states: Array) -> Array:
        return self.result.control(t, states)

    def boundary(self, t: float) -> Array:
        places = self.result.boundary(t)
        return places[(self.region[0] <= places) & (places <= self.region[1])]


def solve_by_differences(request: Request) -> Solution:
    problem, targets, tol = request.problem, request.targets, request.allowed(0)
    rtol = 0 if request.tol else tol
    result, _ = best_effort(
        lambda: finite_differences(problem, targets, tol, rtol=rtol, steps=request.steps)
    )
    low, high = (np.atleast_1d(end) for end in result.domain)
    region = 0.4 * targets.min(axis=0) + 0.6 * low, 0.4 * targets.max(axis=0) + 0.6 * high
    solution = Solution(
        value=float(result.values[0, 0]),
        error=float(result.error),
        errors=result.errors,
        scheme="finite-difference",
        engine="grid",
        monotone=bool(result.monotone),
        steps=int(result.steps),
        at=request.at,
        problem=problem,
        _field=_Field(result, region),
    )
    return request.delivered(solution, result.shortfall)
