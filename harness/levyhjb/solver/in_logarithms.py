"""Solving in logarithms where that makes the dynamics constant, and reading the result in x."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from levyhjb.diagnostics.logarithms import Logarithms, find_logarithms
from levyhjb.methods.finite_difference.result import DifferenceField
from levyhjb.methods.grid.field import GridField
from levyhjb.model import AccuracyError, Array, InputError, evenly
from levyhjb.model.errors import best_effort
from levyhjb.optimize.mesh import ControlMesh
from levyhjb.optimize.unbounded import with_stand_ins
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

Solver = Callable[[Request], Solution]

# Offsets along each axis, in half widths of the mesh, at which a feature narrower than a cell is
# sought. They are as dense as the scan for breakpoints, and go as far as a wider domain would.
_BETWEEN = np.sinh(np.linspace(-3, 3, 2**12)) / 5
_FEW = 5  # times and controls for that
# A pulse shorter than a step is sought at these shares of the horizon, on sparser lines.
_MOMENTS, _SPARSER = np.linspace(0, 1, 2**10, endpoint=False), 32
_SLOPES, _SAFETY = 33, 2.0  # states across the region, and the factor on a compensator's change
_HIGHEST = 8  # times the targets, where the region ends, so that a plot in x still shows them


def solve_in_logarithms(request: Request, method: Solver) -> Solution:
    """By the same method in the problem's own coordinates, if there are none or they fail."""
    if request.problem.coefficients.uniform or request.problem.nonlinearity is not None:
        return method(request)
    own, failure = cache(partial(method, request)), None
    try:
        if (solution := _attempt(request, method, own)) is not None:
            return solution
    except AccuracyError as error:
        failure = error if error.solution else None
    except InputError:  # to be reported in the user's own terms
        pass
    try:
        return own()
    except (AccuracyError, InputError) as error:
        best = getattr(error, "solution", None)
        if failure is None or (best and best.error < failure.solution.error):
            raise
    raise failure


@dataclass(frozen=True, eq=False)
class LogarithmicField:
    """`beyond` solves again in x, for states outside this field's region, such as zero."""

    field: GridField | DifferenceField
    coordinates: Logarithms
    targets: Array
    beyond: Callable[[], Solution]

    @property
    def region(self) -> tuple[Array, Array]:
        corners = np.array(self.field.region)
        highest = self.coordinates(self.targets).max(axis=0) + np.log(_HIGHEST)
        corners = np.minimum(corners, np.where(self.coordinates.axes, highest, np.inf))
        low, high = np.sort(self.coordinates.states(corners), axis=0)
        return low, high

    def value(self, t: float, states: Array) -> Array:
        return self.field.value(t, self.coordinates(states))

    def gradient(self, t: float, states: Array) -> Array:
        return self.field.gradient(t, self.coordinates(states)) / self.coordinates.slope(states)

    def control(self, t: float, states: Array) -> Array:
        return self.field.control(t, self.coordinates(states))

    def boundary(self, t: float) -> Array:
        return np.sort(self.coordinates.states(self.field.boundary(t)))


def _attempt(request: Request, method: Solver, own: Callable[[], Solution]) -> Solution | None:
    problem, targets = request.problem, request.targets
    controls = ControlMesh.of(with_stand_ins(problem, 1.0)).controls
    if (coordinates := find_logarithms(problem, targets, evenly(controls, _FEW))) is None:
        return None
    mapped = coordinates(targets)
    restated = replace(request, problem=coordinates.restated, at=mapped[0], states=mapped)
    failure = None
    try:
        solution = method(restated)
    except AccuracyError as error:
        solution, failure = error.solution, error
    field = solution and solution._field
    if not isinstance(field, GridField | DifferenceField) or not _confirmed(coordinates, field):
        return None
    if not np.isfinite(shift := _compensator_error(coordinates, field)):
        return None
    where = "the logarithm of " + ("x" if coordinates.axes.all() else "part of x")
    reason = "; ".join(filter(None, [solution.reason, f"it ran in {where}"]))
    outer = LogarithmicField(field, coordinates, targets, lambda: best_effort(own)[0])
    solution = replace(solution, at=request.at, problem=problem, reason=reason, _field=outer)
    if shift:
        errors = {**solution.errors, "compensator": shift}
        solution = replace(solution, error=solution.error + shift, errors=errors)
    if failure:
        raise AccuracyError(str(failure), solution)
    return request.delivered(solution, "The quadrature of the compensator allows no more.")


def _compensator_error(coordinates: Logarithms, field: GridField | DifferenceField) -> float:
    """An error of the drift moves the state, and so the value by as much times its slope."""
    times, _, controls = field.samples
    drift = coordinates.drift_error(evenly(times, _FEW), controls)
    if not drift.any():
        return 0.0
    slopes = np.abs(field.gradient(0.0, np.linspace(*field.region, _SLOPES))).max(axis=0)
    return float(_SAFETY * coordinates.problem.horizon * drift @ slopes)


def _confirmed(coordinates: Logarithms, field: GridField | DifferenceField) -> bool:
    """Whether the dynamics are constant where the finest run would read them, and in between."""
    times, nodes, controls = field.samples
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    offsets = np.multiply.outer(_BETWEEN, np.diag(high - low) / 2).reshape(-1, len(low))
    lines, few = coordinates(coordinates.base) + offsets, evenly(controls, _FEW)
    return (
        coordinates.holds(times, nodes, controls)
        and coordinates.holds(evenly(times, _FEW), lines, few)
        and coordinates.holds(coordinates.problem.horizon * _MOMENTS, lines[::_SPARSER], few)
    )
