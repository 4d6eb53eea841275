"""Solving with the grid engine, to a tolerance or with a given number of steps."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from levyhjb.methods.grid.discretisation import ARRAYS, GridResolution
from levyhjb.methods.grid.edges.method import EdgeMethod
from levyhjb.methods.grid.method import GridEstimate, GridMethod, Progress
from levyhjb.methods.grid.run import GridRun
from levyhjb.methods.grid.steppers import FahimStepper, Scheme
from levyhjb.methods.grid.tuning import BUDGET
from levyhjb.model import Array, InputError, Problem, Regimes, TooLargeError
from levyhjb.model.domain import kinds
from levyhjb.model.regimes import as_regimes
from levyhjb.scheme.scales import ProblemScales
from levyhjb.scheme.semi_lagrangian import SemiLagrangian
from levyhjb.scheme.system import ON_DATE, dates_of, system_scales
from levyhjb.solver.choice import choose_scheme, not_monotone
from levyhjb.solver.driver import estimates, refine
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution
from levyhjb.solver.stages import Stage, staged

MOST_DIMENSIONS = 3
MOST_NODE_STEPS = 2 * 10**8  # nodes × steps of a run whose steps are given: a few minutes
_LENIENCY = 2.5  # on the conditions for stability, for steps that the user has chosen
# The errors of the better answer and of the other sources, as shares of a given step's error; and
# the least error, as a share of the value, that is worth so much care.
_JUDGE, _OTHERS, _LEAST_DISTANCE = 1 / 4, 1 / 50, 1e-7


def solve_on_grid(
    request: Request,
    scheme: Scheme | None,
    budget: float = BUDGET,
    scales: ProblemScales | None = None,
) -> Solution:
    """With no scheme given, one is chosen."""
    scales = scales or grid_scales(request.system, request.targets, request.regime)
    nonlinear = any(own.nonlinearity is not None for own in request.system.problems)
    if isinstance(scheme, SemiLagrangian) and nonlinear:
        raise InputError('The policy scheme cannot take a nonlinearity; use scheme="fahim".')
    scheme, reason = choose_scheme(scales) if scheme is None else (scheme, "it was asked for")
    method = grid_method(scales, scheme, request.progress, budget=budget)
    if request.steps is None:
        estimate = refine(method, lambda values: request.allowed(values[0]))
    else:
        estimate = _at_steps(method, request.steps)
    return _delivered(request, method, reason, estimate)


def grid_stages(request: Request, scales: ProblemScales | None = None) -> Iterator[Stage]:
    """The stages of a solve to a tolerance, by the scheme that is chosen."""
    scales = scales or grid_scales(request.problem, request.targets)
    scheme, reason = choose_scheme(scales)
    method = grid_method(scales, scheme, request.progress)
    found = estimates(method, lambda values: request.allowed(values[0]))
    yield from staged(_name(scheme), method, found, partial(_delivered, request, method, reason))


def grid_method(
    scales: ProblemScales,
    scheme: Scheme,
    progress: Progress | None = None,
    times: Sequence[float] = (0.0,),
    budget: float = BUDGET,
) -> GridMethod:
    kind = EdgeMethod if kinds(scales.problem.domain) else GridMethod
    return kind(scales, scheme, progress, times, budget)


def _name(scheme: Scheme) -> str:
    return "policy" if isinstance(scheme, SemiLagrangian) else "fahim"


def _delivered(
    request: Request, method: GridMethod, reason: str, estimate: GridEstimate
) -> Solution:
    finest = estimate.runs[-1]
    solution = Solution(
        value=float(estimate.values[0]),
        error=estimate.error,
        errors=estimate.errors,
        scheme=_name(method.scheme),
        engine="grid",
        monotone=finest.monotone,
        steps=finest.steps,
        reason=reason,
        at=request.at,
        problem=request.problem,
        _field=method.field(estimate),
        regimes=request.regimes,
        regime=request.regime,
    )
    request.delivered(solution, estimate.shortfall)
    if not finest.certified:
        warnings.warn(_unproven(finest), RuntimeWarning, stacklevel=4)
    return solution


def grid_scales(problem: Problem | Regimes, targets: Array, regime: int = 0) -> ProblemScales:
    if problem.dimension > MOST_DIMENSIONS:
        size = 8 * ARRAYS * problem.dimension * 10 ** min(problem.dimension * np.log10(40), 290)
        raise TooLargeError(
            f"A grid in {problem.dimension} dimensions, with 40 nodes along each, would need "
            f"{size / 1e9:.3g} GB; the grid engine stops at {MOST_DIMENSIONS} dimensions. Use the "
            'Monte Carlo engine, engine="montecarlo".'
        )
    return system_scales(as_regimes(problem), regime, targets)


def refuse_unstable(method: GridMethod, steps: int) -> None:
    resolution, time_grid = GridResolution(steps, mesh=-1, plain=True), method.scales.time_grid
    horizon = method.problem.horizon
    times = np.append(np.array(time_grid.steps(steps))[:, 0], horizon)
    dates = dates_of(method.scales)
    if (times[np.searchsorted(times, dates - ON_DATE * horizon)] > dates + ON_DATE * horizon).any():
        raise InputError(
            f"{steps:,} steps cannot end on all the stopping times. Take at least "
            f"{time_grid.least_steps:,} steps."
        )
    if broken := method.instability(resolution, _LENIENCY):
        raise InputError(
            f"The scheme is unstable with {steps} steps: {broken}. "
            f"Take at least {method.least_steps(resolution)} steps."
        )


def refuse_too_long(method: GridMethod, steps: int) -> None:
    """Judged by the first lattice, which refinement can only make larger."""
    nodes = sum(own.lattice.size for own in method.grids(GridResolution(steps, plain=True)))
    if nodes * steps > MOST_NODE_STEPS:
        raise InputError(
            f"{steps:,} steps on {nodes:,} nodes are too much work: nodes × steps is limited to "
            f"{MOST_NODE_STEPS:,}. Take at most {MOST_NODE_STEPS // nodes:,} steps, or give a "
            "tolerance, which extrapolates from far fewer."
        )


def sketch_controls(problem: Problem, at: Array) -> Array:
    """The optimal controls at a state over time, from the cheapest run that is stable."""
    scales = grid_scales(problem, at[None])
    method = grid_method(scales, choose_scheme(scales)[0])
    run = method.run(GridResolution(method.least_steps(GridResolution())))
    node = run.grid.lattice.nearest(at)
    return np.array([run.controls(piece.t, piece.values)[node] for piece in run.slices])


def _at_steps(method: GridMethod, steps: int) -> GridEstimate:
    """The scheme's result as it is. Its error is its distance from a far better answer."""
    refuse_too_long(method, steps)
    refuse_unstable(method, steps)
    scales, count, regimes = method.scales, len(method.scales.targets), len(method.regimes)
    judge = grid_method(scales, choose_scheme(scales)[0], method.progress, budget=BUDGET / 4)
    own = refine(method, lambda values: np.inf, GridResolution(steps, plain=True))

    def distance(values: Array, least: float = _LEAST_DISTANCE) -> float:
        apart = np.abs(values - own.values).reshape(regimes, -1)[:, :count].max()
        return float(max(apart, least * np.abs(values).max()))

    resolution = judge.start()
    for _ in range(2):  # a second time, in case the first mesh was misleading
        better = refine(judge, lambda values: _JUDGE * distance(values), resolution)
        allowed, resolution = _OTHERS * distance(better.values), better.levels[-1]
        own = refine(method, lambda values: allowed, own.levels[-1])  # noqa: B023
    return replace(own, errors={"distance": distance(better.values, 0), "estimate": better.error})


def _unproven(run: GridRun) -> str:
    cause = "the nonlinearity cannot be inspected"
    for stepper, t in product(run.coupled().steppers, run.grid.scales.time_grid.samples):
        assert isinstance(stepper, FahimStepper)
        cause = not_monotone(stepper.split(t), run.horizon / run.steps) or cause
    return (
        f"Fahim's scheme is stable here but not certified monotone ({cause}), so no theorem says "
        "that it finds the viscosity solution. Compare with another scheme."
    )
