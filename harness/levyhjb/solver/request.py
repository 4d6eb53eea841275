"""What was asked of a solve, checked, in the form in which every method receives it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from levyhjb.model import AccuracyError, Array, Problem, Regimes
from levyhjb.model.domain import nearest
from levyhjb.model.regimes import as_regimes
from levyhjb.solver.solution import Solution

_TOLERANCES = {1: 1e-5, 2: 1e-4, 3: 1e-3}  # by default
_TARGETS = {1: 65, 2: 9}  # along each axis of a region; three in more dimensions


@dataclass(frozen=True, eq=False)
class Request:
    problem: Problem
    at: Array  # (d,)
    within: float = 0.0
    tol: float | None = None
    steps: int | None = None
    seed: int = 0
    progress: Callable[[str], None] | None = None
    states: Array | None = None  # the targets, if a change of coordinates has moved them
    regimes: Regimes | None = None  # if given, `problem` is that of its `regime`
    regime: int = 0

    @property
    def system(self) -> Regimes:
        """The regimes, or the problem as the only one."""
        return as_regimes(self.regimes or self.problem)

    @cached_property
    def targets(self) -> Array:
        """The states at which the error is controlled: `at` first."""
        if self.states is not None:
            return self.states
        if not self.within:
            return self.at[None]
        line = np.linspace(-self.within, self.within, _TARGETS.get(len(self.at), 3))
        states = np.array([self.at, *(self.at + list(product(line, repeat=len(self.at))))])
        return states if self.problem.domain is None else nearest(self.problem.domain, states)

    def allowed(self, value: float) -> float:
        """The tolerance. By default it is relative for values above one, and looser as d grows."""
        return self.tol or _TOLERANCES[min(len(self.at), 3)] * max(1.0, abs(value))

    def delivered(self, solution: Solution, shortfall: str) -> Solution:
        """Return the solution if it is what was asked for, and otherwise raise with it attached."""
        allowed = self.allowed(solution.value)
        if self.steps is not None or solution.error <= allowed:
            return solution
        raise AccuracyError(
            f"The tolerance {allowed:.3g} was not reached: the best value is {solution.value:.10g} "
            f"± {solution.error:.2g}. {shortfall} Ask for a larger tolerance.",
            solution,
        )
