"""`auto` in one or two dimensions: a grid scheme and finite differences, checked on each other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from levyhjb.methods.grid.discretisation import GridDiscretisation, GridResolution
from levyhjb.methods.grid.tuning import BUDGET
from levyhjb.model import AccuracyError, InputError
from levyhjb.optimize.mesh import ControlMesh
from levyhjb.solver.by_differences import solve_by_differences
from levyhjb.solver.on_grid import grid_scales, solve_on_grid
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

# The share of its budget that a grid scheme gets before finite differences are tried, by dimension.
_FIRST_TRY = {1: 1 / 12, 2: 1 / 6}
_ROUNDING = 1e-9  # of the value; a method that gives up below this has met rounding, as all would


def solve_with_fallback(request: Request) -> Solution:
    """Try the methods in turn, until one meets the tolerance and no other contradicts it.

    Both probabilistic schemes are of first order, or less where a coefficient jumps in x. Implicit
    differences keep second order there, and under a wide band of volatilities. In the plane they
    are slow themselves, and are tried only for dynamics that depend on x.
    """
    problem = request.problem
    if problem.nonlinearity is not None or (problem.dimension > 1 and problem.coefficients.uniform):
        return solve_on_grid(request, None)
    methods, reason = _methods(request)
    latest: dict[str, tuple[Solution, AccuracyError | None]] = {}  # by scheme, with its failure
    refusals: list[AccuracyError | InputError] = []
    for method in methods:
        try:
            solution, failure = method(), None
        except (AccuracyError, InputError) as error:
            if not isinstance(error, AccuracyError) or error.solution is None:
                refusals.append(error)
                continue
            solution, failure = error.solution, error
            if solution.error < _ROUNDING * max(abs(solution.value), 1):
                raise
        latest[solution.scheme] = solution, failure
        (best, failure), *rest = sorted(latest.values(), key=lambda own: own[0].error)
        others = [other for other, _ in rest]
        if best.scheme == "finite-difference":
            best = replace(best, reason=reason + "".join(map(partial(_checked, best), others)))
        if failure is None and not _contradicted(best, others):
            return best
    if not latest:
        raise refusals[-1]
    if failure is not None and not _contradicted(best, others):
        raise failure
    (other,) = others
    raise AccuracyError(
        f"The {best.scheme} scheme gives {best.value:.8g} and the {other.scheme} scheme "
        f"{other.value:.8g}, further apart than their estimates allow. Study each with converge.",
        _covering(best, other),
    )


def _methods(request: Request) -> tuple[list[Callable[[], Solution]], str]:
    """The solves to try in turn, and the reason to give if finite differences serve."""
    problem, differences = request.problem, partial(solve_by_differences, request)
    scales = grid_scales(problem, request.targets)
    GridDiscretisation(scales, GridResolution()).lattice  # noqa: B018  # refuses a region that no mesh could cover
    on_grid = partial(solve_on_grid, request, None, scales=scales)
    if stepped := [c for c in scales.breakpoints.stepped if c is not problem.coefficients.terminal]:
        return [differences, on_grid], f"they keep second order where {stepped[0].name} jumps in x"
    data, searched = problem.coefficients, any(ControlMesh.of(problem).continuous)
    if problem.dimension == 1 and not data.uniform and not searched:
        return [differences, on_grid], "they keep second order where the dynamics depend on x"
    briefly = partial(on_grid, BUDGET * _FIRST_TRY[problem.dimension])
    return [briefly, differences, on_grid], "a probabilistic scheme was slow to settle"


def _contradicted(solution: Solution, others: list[Solution]) -> bool:
    return any(abs(solution.value - own.value) > solution.error + own.error for own in others)


def _checked(solution: Solution, other: Solution) -> str:
    """How far the rougher value bears the solution out, which is not as far as its estimate."""
    shown = abs(solution.value - other.value) + other.error
    check = f"the {other.scheme} scheme checks it only to {shown:.1g}"
    return f"; the estimate is their own, and {check}"


def _covering(solution: Solution, other: Solution) -> Solution:
    """The solution, with an error that holds whichever of the two is right."""
    more = abs(solution.value - other.value) + other.error
    errors = {**solution.errors, "disagreement": more}
    return replace(solution, error=solution.error + more, errors=errors)
