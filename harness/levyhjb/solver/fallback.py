"""What `auto` does in one or two dimensions, where it has two independent methods to turn to."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.solver.by_differences import solve_by_differences
from levyhjb.solver.choice import dynamics_are_uniform
from levyhjb.solver.on_grid import grid_survey, solve_on_grid
from levyhjb.solver.refinement import BUDGET
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

# The share of its budget that a grid scheme gets before finite differences are tried, by dimension.
_FIRST_TRY = {1: 1 / 12, 2: 1 / 6}


def solve_with_fallback(request: Request) -> Solution:
    """Try the methods in turn, until one meets the tolerance and no other contradicts it.

    Both probabilistic schemes are of first order, or less where a coefficient jumps in x. Implicit
    differences keep second order there, and under a wide band of volatilities. In the plane they
    are slow themselves, and are tried only for dynamics that depend on x.
    """
    problem = request.problem
    if problem.nonlinearity is not None or (
        problem.dimension > 1 and dynamics_are_uniform(problem)
    ):
        return solve_on_grid(request, None)
    survey = grid_survey(problem, request.targets)
    on_grid = partial(solve_on_grid, request, None, survey=survey)
    methods: list[Callable[[], Solution]] = [partial(_differences, request), on_grid]
    if stepped := [c for c in survey.breakpoints.stepped if c is not problem.coefficients.terminal]:
        reason = f"they keep second order where {stepped[0].name} jumps in x"
    else:
        reason = "a probabilistic scheme was slow to settle"
        methods.insert(0, partial(on_grid, BUDGET * _FIRST_TRY[problem.dimension]))

    latest: dict[str, Solution] = {}  # each scheme's best, if it met the tolerance or not
    failures: list[AccuracyError] = []
    for method in methods:
        try:
            solution = method()
        except AccuracyError as error:
            failures.append(error)
            if (solution := error.solution) is None:
                continue
            if solution.errors.get("rounding", 0) > request.allowed(solution.value):
                raise
        latest[solution.scheme] = solution
        best, *others = sorted(latest.values(), key=lambda own: own.error)
        if best.scheme == "finite-difference":
            best = replace(best, reason=reason + "".join(map(partial(_checked, best), others)))
        if best.error <= request.allowed(best.value) and not _contradicted(best, others):
            return best
    if not latest:
        raise failures[-1]
    if _contradicted(best, others):
        (other,) = others
        raise AccuracyError(
            f"The {best.scheme} scheme gives {best.value:.8g} and the {other.scheme} scheme "
            f"{other.value:.8g}, further apart than their estimates allow. "
            "Study each with converge.",
            _covering(best, other),
        )
    raise next(e for e in failures[::-1] if e.solution and e.solution.error == best.error)


def _differences(request: Request) -> Solution:
    """What they cannot take is no fault of the problem, which a grid may still solve."""
    try:
        return solve_by_differences(request)
    except InputError as error:
        raise AccuracyError(str(error)) from error


def _contradicted(solution: Solution, others: list[Solution]) -> bool:
    return any(abs(solution.value - own.value) > solution.error + own.error for own in others)


def _checked(solution: Solution, other: Solution) -> str:
    """How far the rougher value bears the solution out, which is not as far as its estimate."""
    shown = abs(solution.value - other.value) + other.error
    return (
        f"; the estimate is their own, and the {other.scheme} scheme checks it only to {shown:.1g}"
    )


def _covering(solution: Solution, other: Solution) -> Solution:
    """The solution, with an error that holds whichever of the two is right."""
    more = abs(solution.value - other.value) + other.error
    errors = {**solution.errors, "disagreement": more}
    return replace(solution, error=solution.error + more, errors=errors)
