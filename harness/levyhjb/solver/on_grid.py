"""Solving with the grid engine."""

import warnings
from dataclasses import replace

import numpy as np

from levyhjb.engines.grid.layout import Resolution, TooLargeError
from levyhjb.engines.grid.steppers import FahimStepper, Scheme
from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError
from levyhjb.model.problem import Problem
from levyhjb.scheme.policy import Policy
from levyhjb.scheme.survey import Survey
from levyhjb.solver.choice import choose_scheme, not_monotone
from levyhjb.solver.refinement import BUDGET, Estimate, Refinement
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

MOST_DIMENSIONS = 3
MOST_NODE_STEPS = 2 * 10**8  # nodes × steps of a run whose steps are given: a few minutes


def solve_on_grid(
    request: Request, scheme: Scheme | None, budget: float = BUDGET, survey: Survey | None = None
) -> Solution:
    """With no scheme given, one is chosen."""
    survey = survey or grid_survey(request.problem, request.targets)
    if isinstance(scheme, Policy) and request.problem.nonlinearity is not None:
        raise InputError('The policy scheme cannot take a nonlinearity; use scheme="fahim".')
    scheme, reason = choose_scheme(survey) if scheme is None else (scheme, "it was asked for")
    refinement = Refinement(survey, scheme, request.progress)
    if request.steps is None:
        estimate = refinement.to_tolerance(lambda values: request.allowed(values[0]), budget)
    else:
        estimate = _at_steps(refinement, request.steps)
    solution = Solution(
        value=float(estimate.values[0]),
        error=estimate.error,
        errors=estimate.errors,
        scheme="policy" if isinstance(scheme, Policy) else "fahim",
        engine="grid",
        monotone=estimate.finest.monotone,
        steps=estimate.finest.steps,
        reason=reason,
        at=request.at,
        problem=request.problem,
        _field=estimate.field,
    )
    request.delivered(solution, estimate.shortfall)
    if not estimate.finest.certified:
        warnings.warn(_unproven(estimate), RuntimeWarning, stacklevel=3)
    return solution


def grid_survey(problem: Problem, targets: Array) -> Survey:
    if problem.dimension > MOST_DIMENSIONS:
        size = 8 * 30 * problem.dimension * 10 ** min(problem.dimension * np.log10(40), 290)
        raise TooLargeError(
            f"A grid in {problem.dimension} dimensions, with 40 nodes along each, would need "
            f"{size / 1e9:.3g} GB; the grid engine stops at {MOST_DIMENSIONS} dimensions. Use the "
            'Monte Carlo engine, engine="montecarlo".'
        )
    return Survey.of(problem, targets)


def refuse_unstable(refinement: Refinement, steps: int) -> None:
    resolution = Resolution(mesh=-1, cutoff=None)
    if broken := refinement.instability(resolution, steps, margin=2.5):
        raise InputError(
            f"The scheme is unstable with {steps} steps: {broken}. "
            f"Take at least {refinement.least_steps(resolution)} steps."
        )


def refuse_too_long(refinement: Refinement, steps: int) -> None:
    """Judged by the first lattice, which refinement can only make larger."""
    nodes = refinement.stepper(Resolution(cutoff=None), steps).layout.lattice.size
    if nodes * steps > MOST_NODE_STEPS:
        raise InputError(
            f"{steps:,} steps on {nodes:,} nodes are too much work: nodes × steps is limited to "
            f"{MOST_NODE_STEPS:,}. Take at most {MOST_NODE_STEPS // nodes:,} steps, or give a "
            "tolerance, which extrapolates from far fewer."
        )


def sketch_controls(problem: Problem, at: Array) -> Array:
    """The optimal controls at a state over time, from the cheapest run that is stable."""
    survey = grid_survey(problem, at[None])
    refinement = Refinement(survey, choose_scheme(survey)[0])
    run = refinement.run(Resolution(), refinement.least_steps(Resolution()))
    node = run.layout.lattice.nearest(at)
    return run.layout.controls.at(np.array([piece.coordinates[node] for piece in run.slices]))


def _at_steps(refinement: Refinement, steps: int) -> Estimate:
    """The scheme's result as it is. Its error is its distance from a far better answer."""
    refuse_too_long(refinement, steps)
    refuse_unstable(refinement, steps)
    survey, own = refinement.survey, refinement.at_steps(steps, np.inf)
    judge = Refinement(survey, choose_scheme(survey)[0], refinement.progress)

    def distance(values: Array) -> float:
        return float(max(np.abs(values - own.values).max(), 1e-7 * np.abs(values).max()))

    for _ in range(2):  # a second time, in case the first mesh was misleading
        better = judge.to_tolerance(lambda values: distance(values) / 4, BUDGET / 4)
        own = refinement.at_steps(steps, distance(better.values) / 50)
    gap = float(np.abs(own.values - better.values).max())
    return replace(own, errors={"distance": gap, "estimate": better.error})


def _unproven(estimate: Estimate) -> str:
    run = estimate.finest
    stepper, cause = run.stepper(), "the nonlinearity cannot be inspected"
    assert isinstance(stepper, FahimStepper)
    for t in run.layout.survey.clock.samples:
        cause = not_monotone(stepper.split(t), run.horizon / run.steps) or cause
    return (
        f"Fahim's scheme is stable here but not certified monotone ({cause}), so no theorem says "
        "that it finds the viscosity solution. Compare with another scheme."
    )
