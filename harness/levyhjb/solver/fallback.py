"""What `auto` does on a line when the scheme that it chose converges too slowly."""

from dataclasses import replace

from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.solver.by_differences import solve_by_differences
from levyhjb.solver.on_grid import solve_on_grid
from levyhjb.solver.refinement import BUDGET
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution


def solve_with_fallback(request: Request) -> Solution:
    """Both probabilistic schemes are of first order, which a wide band of volatilities makes slow.

    Implicit differences stay at second order there. Their answer is taken if it meets the
    tolerance and agrees with the rougher one; otherwise the first scheme gets its whole budget.
    """
    try:
        return solve_on_grid(request, None, BUDGET / 12)
    except AccuracyError as error:
        rough: Solution | None = error.solution
        if rough is None or rough.errors["rounding"] > request.allowed(rough.value):
            raise
    try:
        solution = solve_by_differences(request)
    except (AccuracyError, InputError):
        return solve_on_grid(request, None)
    if abs(solution.value - rough.value) > solution.error + 3 * rough.error:
        return solve_on_grid(request, None)
    reason = f"the {rough.scheme} scheme was slow, and confirms the value to {rough.error:.1g}"
    return replace(solution, reason=reason)
