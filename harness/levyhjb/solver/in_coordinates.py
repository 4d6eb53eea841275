"""Solving in coordinates that make the dynamics constant, and reading the result in x."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from levyhjb.diagnostics.axis_maps import Identity, Lamperti, Logarithm
from levyhjb.diagnostics.constancy import defect, find_coordinates
from levyhjb.diagnostics.restatement import Coordinates
from levyhjb.methods.finite_difference.result import DifferenceField
from levyhjb.methods.grid.field import GridField
from levyhjb.model import AccuracyError, Array, InputError, evenly
from levyhjb.model.errors import best_effort
from levyhjb.optimize.sampling import extreme_controls
from levyhjb.solver.field import Field
from levyhjb.solver.in_moving_frame import solve_in_moving_frame
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

Solver = Callable[[Request], Solution]

# Offsets along each axis, in half widths of the mesh, at which a feature narrower than a cell is
# sought. They are as dense as the scan for breakpoints, and go as far as a wider domain would.
_BETWEEN = np.sinh(np.linspace(-3, 3, 2**12)) / 5
_FEW = 5  # times and controls for that
# A pulse shorter than a step is sought at these shares of the horizon, on sparser lines.
_MOMENTS, _SPARSER = np.linspace(0, 1, 2**10, endpoint=False), 32
_SLOPES, _SAFETY = (
    33,
    2.0,
)  # states across the region, and the factor on what the drift or map moves
_FARTHEST = 7  # slopes past the targets, where the region ends, so that a plot in x shows them


def solve_in_coordinates(request: Request, method: Solver) -> Solution:
    """By the same method in the problem's own coordinates, if there are none or they fail."""
    if request.problem.coefficients.uniform or request.problem.nonlinearity is not None:
        return solve_in_moving_frame(request, method)
    own, failure = cache(partial(solve_in_moving_frame, request, method)), None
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
class MappedField:
    """A field in other coordinates, read in x."""

    field: Field
    coordinates: Coordinates

    @property
    def region(self) -> tuple[Array, Array]:
        low, high = np.sort(self.coordinates.states(np.array(self.field.region)), axis=0)
        return low, high

    def value(self, t: float, states: Array) -> Array:
        return self.field.value(t, self.coordinates(states))

    def gradient(self, t: float, states: Array) -> Array:
        return self.field.gradient(t, self.coordinates(states)) / self.coordinates.slope(states)

    def control(self, t: float, states: Array) -> Array:
        return self.field.control(t, self.coordinates(states))


@dataclass(frozen=True, eq=False)
class _MappedMesh(MappedField):
    """`beyond` solves again in x, for states outside this field's region, such as zero."""

    field: GridField | DifferenceField
    targets: Array
    beyond: Callable[[], Solution]

    @property
    def region(self) -> tuple[Array, Array]:
        low, high = super().region
        reach = _FARTHEST * np.abs(self.coordinates.slope(self.targets)).max(axis=0)
        reach[~self.coordinates.mapped] = np.inf
        least, most = self.targets.min(axis=0) - reach, self.targets.max(axis=0) + reach
        return np.maximum(low, least), np.minimum(high, most)

    def boundary(self, t: float) -> Array:
        return np.sort(self.coordinates.states(self.field.boundary(t)))


def _attempt(request: Request, method: Solver, own: Callable[[], Solution]) -> Solution | None:
    problem, targets = request.problem, request.targets
    controls = evenly(extreme_controls(problem), _FEW)
    if (coordinates := find_coordinates(problem, targets, controls)) is None:
        return None
    mapped = coordinates(targets)
    searched = replace(coordinates.restated, optimizer=None)
    restated = replace(request, problem=searched, at=mapped[0], states=mapped)
    failure = None
    try:
        solution = method(restated)
    except AccuracyError as error:
        solution, failure = error.solution, error
    field = solution and solution._field
    if not isinstance(field, GridField | DifferenceField):
        return None
    added = _added_errors(coordinates, field)
    if not np.isfinite(shift := sum(added.values())):
        return None
    reason = "; ".join(filter(None, [solution.reason, f"it ran in {named(coordinates)}"]))
    outer = _MappedMesh(field, coordinates, targets, lambda: best_effort(own)[0])
    solution = replace(solution, at=request.at, problem=problem, reason=reason, _field=outer)
    solution = replace(solution, error=solution.error + shift, errors={**solution.errors, **added})
    if failure:
        raise AccuracyError(str(failure), solution)
    return request.delivered(solution, "The change of coordinates allows no more.")


def named(coordinates: Coordinates) -> str:
    kinds = set(map(type, coordinates.maps))
    names = {Logarithm: "the logarithm", Lamperti: "Lamperti's transform"}
    whole = " and ".join(name for kind, name in names.items() if kind in kinds)
    return f"{whole} of {'part of x' if Identity in kinds else 'x'}"


def _added_errors(coordinates: Coordinates, field: GridField | DifferenceField) -> dict[str, float]:
    """An error of the drift or of the map moves the state, and the value by that times its slope.

    They are not finite if the dynamics turn out to depend on the state.
    """
    times, nodes, controls = field.samples
    if not np.isfinite(share := _defect(coordinates, times, nodes, controls)):
        return {"coordinates": np.inf}
    drift = coordinates.drift_error(evenly(times, _FEW), controls)
    moves = {
        "compensator": coordinates.problem.horizon * drift,
        "coordinates": share * (1 + np.ptp(nodes, axis=0)),
    }
    return errors_of_moves(field, moves)


def errors_of_moves(field: Field, moves: dict[str, Array]) -> dict[str, float]:
    """For each source that moves the state so far along each axis, the change in the value."""
    if not (moves := {source: move for source, move in moves.items() if move.any()}):
        return {}
    slopes = np.abs(field.gradient(0.0, np.linspace(*field.region, _SLOPES))).max(axis=0)
    return {source: float(_SAFETY * move @ slopes) for source, move in moves.items()}


def _defect(coordinates: Coordinates, times: Array, nodes: Array, controls: Array) -> float:
    """That of the dynamics where the finest run would read them, and in between."""
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    offsets = np.multiply.outer(_BETWEEN, np.diag(high - low) / 2).reshape(-1, len(low))
    lines, few = coordinates(coordinates.base) + offsets, evenly(controls, _FEW)
    return max(
        defect(coordinates, times, nodes, controls),
        defect(coordinates, evenly(times, _FEW), lines, few),
        defect(coordinates, coordinates.problem.horizon * _MOMENTS, lines[::_SPARSER], few),
    )
