"""Solving with the Monte Carlo engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from levyhjb.engines.montecarlo import MonteCarlo
from levyhjb.engines.montecarlo.estimate import (
    MOST_UNEXPLAINED,
    Estimate,
    estimate,
    half_width,
    policy_value,
)
from levyhjb.engines.montecarlo.field import Fitted
from levyhjb.engines.montecarlo.march import ExplosionError, March
from levyhjb.engines.montecarlo.plan import Plan, make_plan
from levyhjb.engines.montecarlo.replicate import Result, repeat, replicate, sample
from levyhjb.engines.montecarlo.setting import Setting
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.scheme.fahim import Fahim
from levyhjb.solver.request import Request
from levyhjb.solver.solution import Solution

MOST_NUMBERS = 2**24  # paths × dimension
MOST_STEPS = 4096
_MOST_ERROR = 0.05  # of the solution's size, when no tolerance is given
_USUAL_ERROR = 0.002
_USUAL_WORK = 1e9  # in one replicate, beyond which steps are not added unasked
_BUDGET = 2**23  # paths × steps, beyond which a tolerance is given up
_MOST_PARTS = 16  # of the rules for the jumps
_MOST_MARKS = 2**21  # numbers in a rule that is still refined, which may make it 8 times larger


@dataclass(frozen=True, eq=False)
class _Outcome:
    plan: Plan
    estimate: Estimate
    run: March


def solve_by_monte_carlo(request: Request, scheme: Fahim, options: MonteCarlo) -> Solution:
    problem, seed = request.problem, np.random.SeedSequence(request.seed)
    if (options.paths or 0) * problem.dimension > MOST_NUMBERS:
        raise InputError(
            f"paths × dimension is limited to {MOST_NUMBERS:,}. In {problem.dimension} dimensions "
            f"use at most {MOST_NUMBERS // problem.dimension:,} paths, and more replicates."
        )
    if (request.steps or 0) > MOST_STEPS:
        raise InputError(
            f"The Monte Carlo engine takes at most {MOST_STEPS:,} steps. Ask for fewer."
        )
    if request.tol is not None and options.estimator != "closed-form":
        raise InputError(
            f"The {options.estimator} estimator is a baseline that cannot aim at a tolerance. "
            'Give steps, or use estimator="closed-form".'
        )
    setting = Setting.of(problem, scheme, request.at, request.within)
    judge = setting
    if scheme.needs_steps:
        judge = Setting.of(problem, Fahim(), request.at, request.within)

    result = best = _to_tolerance(request, judge, options, seed)
    if request.steps is not None or options.estimator != "closed-form":
        plan = best.plan if judge is setting else _plan(request, setting, options.paths, seed)
        result = _as_it_is(plan, request.steps or best.run.steps, options, best.estimate, seed)
    solution = _solution(request, result, _replicates(result.plan, options))
    if shortfall := _shortfall(request, best if request.steps else result):
        raise AccuracyError(
            f"{shortfall} The best value is {solution.value:.6g} ± {solution.error:.2g}.", solution
        )
    return solution


def _to_tolerance(
    request: Request, setting: Setting, options: MonteCarlo, seed: np.random.SeedSequence
) -> _Outcome:
    """Extrapolated runs, with more steps, paths or marks for as long as a tolerance needs them."""
    plan = _plan(request, setting, options.paths, seed)
    ample = plan.paths >= 2048 and 64 * _work(plan) < _USUAL_WORK / 3
    steps = max(4 * plan.policy.steps, 64 if ample else 32)
    while True:
        _tell(request, f"{plan.paths:,} paths, {steps // 4} to {steps} steps")
        task = partial(replicate, plan, (steps // 4, steps // 2, steps))
        try:
            replicates = _repeated(task, plan, options, seed)
        except ExplosionError:
            if steps >= 16 * plan.policy.steps:
                raise
            steps *= 2
            continue
        result = _Outcome(
            plan, estimate(plan, replicates), _mean_run([own.run for own in replicates])
        )
        errors = result.estimate.errors
        # With no tolerance, only a step that is plainly too long is refined.
        tol = request.tol or _USUAL_ERROR * _size(result)
        if result.estimate.error <= tol or plan.unexplained > MOST_UNEXPLAINED:
            return result
        if errors.get("quadrature", 0) > result.estimate.error / 2 and _refinable(plan):
            setting = replace(setting, parts=2 * setting.parts)
            plan = replace(plan, setting=setting)
            continue
        others = result.estimate.error - errors["step"]
        more_steps, more_paths = errors["step"] > tol / 2, others > tol / 2
        if request.tol is None:
            cheap = steps < 128 and 2 * steps * _work(plan) <= _USUAL_WORK
            more_steps, more_paths = errors["step"] > max(tol, others) and cheap, False
        steps, paths = steps * (1 + more_steps), plan.paths * (1 + 3 * int(more_paths))
        affordable = paths * steps <= _BUDGET and paths * len(request.at) <= MOST_NUMBERS
        hopeless = others > 30 * tol or not (more_steps or more_paths)
        if hopeless or not affordable or (more_paths and options.paths is not None):
            return result
        if more_paths:
            plan = _plan(request, setting, paths, seed)


def _refinable(plan: Plan) -> bool:
    """Whether finer rules for the jumps are affordable."""
    marks = sum(rule.large.marks.size for rule in plan.setting.fine(plan.policy.steps))
    return plan.setting.parts < _MOST_PARTS and marks <= _MOST_MARKS


def _as_it_is(
    plan: Plan, steps: int, options: MonteCarlo, best: Estimate, seed: np.random.SeedSequence
) -> _Outcome:
    """The scheme's result with no extrapolation. Its error is its distance from the best."""
    if options.estimator == "closed-form":
        task = partial(replicate, plan, (steps,))
        replicates = _repeated(task, plan, options, seed)
        values = np.array([own.values[0, 0] + own.audit.corrections.mean() for own in replicates])
        run, bound, name = (
            _mean_run([own.run for own in replicates]),
            policy_value(plan, replicates),
            "step",
        )
    else:
        sampler = partial(sample, plan, steps, options.estimator == "variance-reduced")
        runs, drawn = zip(*_repeated(sampler, plan, options, seed), strict=True)
        run, values, bound, name = _mean_run(runs), np.array(drawn), None, "step and estimator"
    value = float(values.mean())
    errors = {name: abs(value - best.value) + best.error, "sampling": half_width(values)}
    return _Outcome(plan, Estimate(value, errors, bound), run)


def _plan(
    request: Request, setting: Setting, paths: int | None, seed: np.random.SeedSequence
) -> Plan:
    (plan,) = repeat(lambda number, rng: make_plan(setting, paths, rng), 1, 1, seed)
    _tell(request, f"basis: {_described(plan)}")
    return plan


def _repeated(
    task: Callable[[int, np.random.Generator], Result],
    plan: Plan,
    options: MonteCarlo,
    seed: np.random.SeedSequence,
) -> list[Result]:
    return repeat(task, _replicates(plan, options), options.workers, seed)


def _replicates(plan: Plan, options: MonteCarlo) -> int:
    return options.replicates or (6 if plan.basis.size < 900 else 4 if _work(plan) < 4e7 else 3)


def _work(plan: Plan) -> float:
    """The cost of a step, in evaluations of a basis function."""
    return plan.paths * (plan.basis.size + 20 * len(plan.setting.at) + 400)


def _mean_run(runs: Sequence[March]) -> March:
    return replace(runs[0], coefficients=np.mean([run.coefficients for run in runs], axis=0))


def _solution(request: Request, result: _Outcome, replicates: int) -> Solution:
    field, value = Fitted(result.run, result.plan.region, 0.0), result.estimate.value
    return Solution(
        value=value,
        error=result.estimate.error,
        errors=result.estimate.errors,
        scheme="fahim",
        engine="montecarlo",
        reason=f"{replicates} replicates of {result.plan.paths:,} paths; {_described(result.plan)}",
        record={"paths": replicates * result.plan.paths},
        monotone=False,  # a least-squares fit is not, whatever the weights of the step
        steps=result.run.steps,
        bound=result.estimate.bound,
        at=request.at,
        problem=request.problem,
        _field=replace(field, offset=value - field.value(0.0, request.at[None])[0]),
    )


def _shortfall(request: Request, best: _Outcome) -> str:
    """Why the result cannot be delivered, or nothing."""
    plan, error, errors = best.plan, best.estimate.error, best.estimate.errors
    if plan.unexplained > MOST_UNEXPLAINED:
        return (
            f"The basis cannot represent the solution: the best found ({_described(plan)}) misses "
            f"{plan.unexplained:.0%} of its variance, so the error estimate cannot be trusted. "
            "Use more paths, or coordinates in which the solution is simpler."
        )
    allowed = request.tol or _MOST_ERROR * _size(best)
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
        f"{cause or f'The {source} error is too large'}: the error exceeds {_MOST_ERROR:.0%} of "
        "the solution's size. Use more paths, or give a tolerance to refine towards."
    )


def _size(outcome: _Outcome) -> float:
    return max(abs(outcome.estimate.value), outcome.plan.scale / 4)


def _described(plan: Plan) -> str:
    return ", ".join(f"{family.name} {family.size}" for family in plan.basis.families)


def _tell(request: Request, message: str) -> None:
    if request.progress is not None:
        request.progress(message)
