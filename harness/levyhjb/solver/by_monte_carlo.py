"""Solving with the Monte Carlo engine, and deciding whether its result can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from levyhjb.methods.regression import MonteCarlo, tuning
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.errors import half_width, policy_value
from levyhjb.methods.regression.march import Fitted, March
from levyhjb.methods.regression.method import RegressionMethod
from levyhjb.methods.regression.plan import Plan, unexplained_data
from levyhjb.methods.regression.replicate import replicate, sample
from levyhjb.methods.regression.tuning import MOST_ERROR, MOST_NUMBERS, MOST_STEPS
from levyhjb.model import AccuracyError, InputError
from levyhjb.model.domain import kinds
from levyhjb.model.problem import stops
from levyhjb.scheme.fahim import Fahim
from levyhjb.solver.attempts import best_of
from levyhjb.solver.by_paths import solve_by_killed_paths, solve_by_network
from levyhjb.solver.driver import refine
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution


class _Answer(NamedTuple):
    plan: Plan
    value: float
    errors: dict[str, float]
    runs: Sequence[March]  # one for each replicate
    bound: tuple[float, float] | None


def solve_by_monte_carlo(request: Request, scheme: Fahim, options: MonteCarlo) -> Solution:
    _check(request, options)
    problem = request.problem
    if problem.horizon == np.inf or kinds(problem.domain):
        return solve_by_killed_paths(request, scheme, options)
    if stops(problem) or options.estimator == "network":
        return solve_by_network(request, scheme, options)
    regressed = partial(solve_by_regression, request, scheme, options)
    if request.steps or options.paths or scheme != Fahim() or options.estimator != "closed-form":
        return regressed()
    learned = partial(solve_by_network, request, scheme, options)

    def enough(found: Solution) -> bool:
        final = request.tol or found.record.get("network")
        return bool(final) or found.error <= tuning.SECOND_OPINION * abs(found.value)

    context = RegressionContext.of(problem, scheme, request.at, request.within)
    missed = unexplained_data(context, np.random.default_rng(request.seed))
    attempts = (learned, regressed) if missed > tuning.UNFIT else (regressed, learned)

    def hopeless(failure: Exception) -> bool:
        return isinstance(failure, InputError) or missed > tuning.MOST_UNEXPLAINED

    return best_of(attempts, enough, regressed, "method", hopeless)


def solve_by_regression(request: Request, scheme: Fahim, options: MonteCarlo) -> Solution:
    seed = np.random.SeedSequence(request.seed)

    def method_for(scheme: Fahim) -> RegressionMethod:
        context = RegressionContext.of(request.problem, scheme, request.at, request.within)
        return RegressionMethod(context, options, seed, request.tol, request.progress)

    method = method_for(scheme)
    judge = method_for(Fahim()) if scheme.needs_steps else method
    found = refine(judge, lambda v: request.tol or tuning.USUAL_ERROR * _size(judge.plan(0), v[0]))
    plan, replicates = found.runs[-1].plan, found.runs[-1].replicates
    runs, bound = [own.run for own in replicates], policy_value(plan, replicates)
    answer = best = _Answer(plan, float(found.values[0]), found.errors, runs, bound)
    if request.steps is not None or options.estimator != "closed-form":
        plan = plan if judge is method else method.plan(0)
        answer = _as_it_is(method, plan, request.steps or runs[0].steps, best)
    solution = _solution(request, answer)
    if shortfall := _shortfall(request, best if request.steps else answer):
        raise AccuracyError(
            f"{shortfall} The best value is {solution.value:.6g} ± {solution.error:.2g}.", solution
        )
    return solution


def _check(request: Request, options: MonteCarlo) -> None:
    d = request.problem.dimension
    if (options.paths or 0) * d > MOST_NUMBERS:
        raise InputError(
            f"paths × dimension is limited to {MOST_NUMBERS:,}. In {d} dimensions "
            f"use at most {MOST_NUMBERS // d:,} paths, and more replicates."
        )
    if (request.steps or 0) > MOST_STEPS:
        raise InputError(
            f"The Monte Carlo engine takes at most {MOST_STEPS:,} steps. Ask for fewer."
        )
    if request.tol is not None and options.estimator in ("raw", "variance-reduced"):
        raise InputError(
            f"The {options.estimator} estimator is a baseline that cannot aim at a tolerance. "
            'Give steps, or use estimator="closed-form".'
        )


def _as_it_is(method: RegressionMethod, plan: Plan, steps: int, best: _Answer) -> _Answer:
    """The scheme's result with no extrapolation. Its error is its distance from the best."""
    if method.options.estimator == "closed-form":
        replicates = method.repeated(partial(replicate, plan, (steps,)), plan)
        pairs = [
            (own.run, own.values[0, 0] + own.validation.corrections.mean()) for own in replicates
        ]
        bound, name = policy_value(plan, replicates), "step"
    else:
        reduced = method.options.estimator == "variance-reduced"
        pairs = method.repeated(partial(sample, plan, steps, reduced), plan)
        bound, name = None, "step and estimator"
    runs, values = zip(*pairs, strict=True)
    value = float(np.mean(values))
    distance = abs(value - best.value) + sum(best.errors.values())
    errors = {name: distance, "sampling": half_width(np.array(values))}
    return _Answer(plan, value, errors, runs, bound)


def _solution(request: Request, answer: _Answer) -> Solution:
    plan, value, errors, runs, bound = answer
    mean = replace(runs[0], coefficients=np.mean([run.coefficients for run in runs], axis=0))
    field = Fitted(mean, plan.region, 0.0)
    return Solution(
        value=value,
        error=sum(errors.values()),
        errors=errors,
        scheme="fahim",
        engine="montecarlo",
        reason=f"{len(runs)} replicates of {plan.paths:,} paths; {plan.basis}",
        record={"paths": len(runs) * plan.paths},
        monotone=False,  # a least-squares fit is not, whatever the weights of the step
        steps=mean.steps,
        bound=bound,
        at=request.at,
        problem=request.problem,
        _field=replace(field, offset=value - field.value(0.0, request.at[None])[0]),
    )


def _shortfall(request: Request, best: _Answer) -> str:
    """Why the result cannot be delivered, or nothing."""
    plan, error, errors = best.plan, sum(best.errors.values()), best.errors
    if plan.unexplained > tuning.MOST_UNEXPLAINED:
        return (
            f"The basis cannot represent the solution: the best found ({plan.basis}) misses "
            f"{plan.unexplained:.0%} of its variance, so the error estimate cannot be trusted. "
            'Use more paths, estimator="network", or coordinates in which the solution is simpler.'
        )
    allowed = request.tol or MOST_ERROR * _size(plan, best.value)
    if error <= allowed:
        return ""
    source = max(errors, key=errors.__getitem__)
    if source == "step" and plan.roughness.jumps:
        return (
            f"The error exceeds {allowed:.3g} because of a jump in x of the "
            f"{' and the '.join(plan.roughness.jumps)}, across which the step converges slowly. "
            "Smooth the jump, ask for a larger tolerance, or in one or two dimensions use "
            'scheme="finite-difference".'
        )
    if source == "quadrature":
        return (
            f"The error exceeds {allowed:.3g} because the quadrature of the jump measure does not "
            "resolve the solution where the jumps land. Ask for a larger tolerance."
        )
    if request.tol:
        return (
            f"The tolerance {allowed:.3g} was not reached, mainly for the {source} error. "
            "Ask for a larger tolerance, or use more paths or replicates."
        )
    cause = "The basis cannot represent the solution well enough" if source == "basis" else ""
    return (
        f"{cause or f'The {source} error is too large'}: the error exceeds {MOST_ERROR:.0%} of "
        "the solution's size. Use more paths, or give a tolerance to refine towards."
    )


def _size(plan: Plan, value: float) -> float:
    return max(abs(value), plan.scale / 4)
