"""What `auto` does in one or two dimensions when the scheme that it chose converges too slowly."""

from dataclasses import replace

from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.solver.by_differences import solve_by_differences
from levyhjb.solver.choice import dynamics_are_uniform
from levyhjb.solver.on_grid import solve_on_grid
from levyhjb.solver.refinement import BUDGET
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution


def solve_with_fallback(request: Request) -> Solution:
    """Both probabilistic schemes are of first order, which a wide band of volatilities makes slow.

    Implicit differences stay at second order there. Their answer is taken if it meets the
    tolerance and agrees with the rougher one; otherwise the first scheme gets its whole budget.
    In the plane they are slow themselves, and are tried only for dynamics that depend on x.
    """
    line = request.problem.dimension == 1
    if not line and dynamics_are_uniform(request.problem):
        return solve_on_grid(request, None)
    try:
        return solve_on_grid(request, None, BUDGET / (12 if line else 6))
    except AccuracyError as error:
        rough: Solution | None = error.solution
        if rough is None or rough.errors["rounding"] > request.allowed(rough.value):
            raise
    try:
        solution = solve_by_differences(request)
    except (AccuracyError, InputError):
        return solve_on_grid(request, None)
    if _apart(solution, rough, 3):
        rough = solve_on_grid(request, None)
        if _apart(solution, rough, 1):
            raise AccuracyError(
                f"The {rough.scheme} scheme gives {rough.value:.8g} and finite differences give "
                f"{solution.value:.8g}, further apart than their estimates allow. Study each with "
                "converge.",
                replace(rough, error=abs(solution.value - rough.value) + solution.error),
            )
        return rough
    reason = f"the {rough.scheme} scheme was slow, and confirms the value to {rough.error:.1g}"
    return replace(solution, reason=reason)


def _apart(solution: Solution, other: Solution, doubt: float) -> bool:
    return abs(solution.value - other.value) > solution.error + doubt * other.error
