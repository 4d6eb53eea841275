"""Solving with the grid engine."""

from dataclasses import replace

import numpy as np

from levyhjb.engines.grid.layout import Layout, Resolution
from levyhjb.engines.grid.run import Run, least_steps
from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError
from levyhjb.model.problem import Problem
from levyhjb.scheme.fahim import Fahim
from levyhjb.scheme.survey import Survey
from levyhjb.solver.refinement import BUDGET, Estimate, Refinement
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution


def solve_on_grid(request: Request, scheme: Fahim) -> Solution:
    problem = request.problem
    if problem.dimension > 1:
        raise InputError(
            f"The grid engine solves in one dimension, and this problem has {problem.dimension}."
        )
    survey = Survey.of(problem, request.targets)
    refinement = Refinement(survey, scheme, request.progress)
    if request.steps is None:
        estimate = refinement.to_tolerance(lambda values: request.allowed(values[0]))
    else:
        estimate = _at_steps(refinement, request.steps)
    solution = Solution(
        value=float(estimate.values[0]),
        error=estimate.error,
        errors=estimate.errors,
        scheme="fahim",
        engine="grid",
        monotone=all(run.monotone for run in estimate.field.runs),
        steps=estimate.finest.steps,
        at=request.at,
        problem=problem,
        _field=estimate.field,
    )
    return request.delivered(solution, estimate.shortfall)


def sketch_controls(problem: Problem, at: Array) -> Array:
    """The optimal controls at a state over time, from the cheapest run that is stable."""
    layout = Layout(Survey.of(problem, at[None]), Resolution())
    run = Run(layout, Fahim(), least_steps(layout, Fahim()))
    node = layout.lattice.nearest(at)
    return layout.controls.at(np.array([piece.coordinates[node] for piece in run.slices]))


def _at_steps(refinement: Refinement, steps: int) -> Estimate:
    """The scheme's result as it is. Its error is its distance from a far better answer."""
    rough = refinement.at_steps(steps, np.inf).values

    def distance(values: Array) -> float:
        return float(max(np.abs(values - rough).max(), 1e-8 * np.abs(values).max()))

    judge = Refinement(refinement.survey, Fahim(), refinement.progress)
    better = judge.to_tolerance(lambda values: distance(values) / 4, BUDGET / 4)
    own = refinement.at_steps(steps, distance(better.values) / 50)
    if np.abs(own.values - rough).max() > distance(better.values) / 4:  # the mesh was misleading
        rough = own.values
        better = judge.to_tolerance(lambda values: distance(values) / 4, BUDGET / 2)
        own = refinement.at_steps(steps, distance(better.values) / 50)
    gap = float(np.abs(own.values - better.values).max())
    return replace(own, errors={"step": gap, "estimate": better.error})
