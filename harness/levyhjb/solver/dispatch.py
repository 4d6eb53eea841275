"""`solve`: check a request and hand it to a method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from levyhjb.model.arrays import as_points
from levyhjb.model.errors import InputError, check_choice, check_count, check_number
from levyhjb.model.problem import Problem
from levyhjb.scheme.fahim import Fahim
from levyhjb.solver.by_differences import solve_by_differences
from levyhjb.solver.on_grid import sketch_controls, solve_on_grid
from levyhjb.solver.refinement import MOST_STEPS
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution
from levyhjb.solver.unbounded import confine, is_unbounded

SCHEMES = ("auto", "fahim", "finite-difference")
ENGINES = ("auto", "grid")


def solve(
    problem: Problem,
    at: ArrayLike = 0.0,
    *,
    tol: float | None = None,
    steps: int | None = None,
    within: float = 0.0,
    scheme: str | Fahim = "auto",
    engine: str = "auto",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve for v(0, at), either to an absolute tolerance or with a given number of time steps.

    The error estimate holds at time zero, for all states `within` that distance of `at`.
    `progress` is told of each stage. Raises `InputError` for a faulty problem or request, and
    `AccuracyError`, with the best solution attached, if the tolerance cannot be reached.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {problem!r:.80}.")
    point = as_points("at", at, problem.dimension)
    if point.size != problem.dimension:
        raise InputError("at must be one state. For a region, give its centre and within=.")
    if tol is not None and steps is not None:
        raise InputError("Give either tol or steps: a tolerance chooses the steps itself.")
    check_choice("engine", engine, ENGINES)
    if not isinstance(scheme, Fahim):
        check_choice("scheme", scheme, SCHEMES)
    elif scheme.needs_steps and steps is None:
        raise InputError(
            "With a cutoff of your own, dropped jumps or the shifted scheme, give steps: a "
            "tolerance could not control their error."
        )
    request = Request(
        problem,
        point.ravel(),
        check_number("within", within, 0),
        None if tol is None else check_number("tol", tol, 0, strict=True),
        None if steps is None else check_count("steps", steps, high=MOST_STEPS),
        check_count("seed", seed, 0),
        progress,
    )
    method: Callable[[Request], Solution] = solve_by_differences
    if scheme != "finite-difference":
        method = partial(solve_on_grid, scheme=scheme if isinstance(scheme, Fahim) else Fahim())
    return _solve_unbounded(request, method) if is_unbounded(problem) else method(request)


def _solve_unbounded(request: Request, method: Callable[[Request], Solution]) -> Solution:
    def accurately(problem: Problem) -> Solution:
        strict = replace(request, problem=problem, steps=None, tol=request.allowed(0) / 3)
        return method(strict) if request.steps is None else solve_on_grid(strict, Fahim())

    sketch = partial(sketch_controls, at=request.at)
    bounded, solution, moved = confine(request.problem, sketch, accurately)
    if request.steps is not None:
        solution = method(replace(request, problem=bounded))
    errors = {**solution.errors, "control bounds": moved}
    return replace(solution, error=solution.error + moved, errors=errors, problem=request.problem)
