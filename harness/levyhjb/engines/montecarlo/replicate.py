"""Independent runs of one plan, each on its own states and from its own random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from levyhjb.engines.montecarlo.basis import Regression
from levyhjb.engines.montecarlo.cloud import inside, scatter, starts
from levyhjb.engines.montecarlo.estimators import Sampler
from levyhjb.engines.montecarlo.forward import Audit, audit
from levyhjb.engines.montecarlo.march import March, fit_terminal, march
from levyhjb.engines.montecarlo.plan import Plan
from levyhjb.model.arrays import Array

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Replicate:
    values: Array  # (levels, states): at time zero, at the plan's `watched` states
    coefficients: Array  # of the last level
    shifts: Array
    audit: Audit
    loss: float | None  # the second-order effect of errors of the size of the residuals
    elsewhere: float  # what the residuals can add up to from other starting states


def replicate(
    plan: Plan, levels: Sequence[int], number: int, rng: np.random.Generator
) -> Replicate:
    """Marches in closed form with each number of steps, and an audit of the last."""
    setting, regression = plan.setting, _regression(plan, rng)
    terminal, values = fit_terminal(setting, regression), []
    for steps in levels:
        run, value = march(setting, regression, terminal, rng.random(steps), plan.scale)
        values.append(run.at(0, plan.watched)[0])
    checked = audit(run, np.tile(setting.at, (max(plan.paths // 4, min(plan.paths, 2048)), 1)), rng)
    loss = _loss(run, regression, value, checked.residuals, rng) if number == 0 else None
    elsewhere = 0.0
    if setting.within:
        elsewhere = audit(run, starts(setting, plan.paths // 8, rng), rng).residuals.sum()
    return Replicate(np.array(values), run.coefficients, run.shifts, checked, loss, elsewhere)


def sample(
    plan: Plan, steps: int, reduced: bool, number: int, rng: np.random.Generator
) -> tuple[float, Array, Array]:
    """A march with a sampled estimator: its value, its coefficients and its shifts."""
    setting, regression = plan.setting, _regression(plan, rng)
    sampled = Sampler(setting, regression, reduced), rng
    terminal, shifts = fit_terminal(setting, regression), rng.random(steps)
    run, value = march(setting, regression, terminal, shifts, plan.scale, sampled=sampled)
    return value, run.coefficients, shifts


def repeat(
    task: Callable[[int, np.random.Generator], Result],
    count: int,
    workers: int,
    seed: np.random.SeedSequence,
) -> list[Result]:
    """The results of `count` tasks, in order, whatever the number of workers."""
    jobs = list(enumerate(seed.spawn(count)))
    if workers == 1:
        return [_alone(task, *job) for job in jobs]
    from joblib import Parallel, delayed

    return list(Parallel(n_jobs=workers)(delayed(_alone)(task, *job) for job in jobs))


def _alone(
    task: Callable[[int, np.random.Generator], Result], number: int, seed: np.random.SeedSequence
) -> Result:
    """On one BLAS thread, since their number changes the rounding of a sum."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), np.errstate(under="ignore"):
        return task(number, np.random.default_rng(seed))


def _regression(plan: Plan, rng: np.random.Generator) -> Regression:
    points = scatter(plan.setting, plan.policy, plan.policy.steps, plan.paths, rng)
    return Regression(plan.basis, inside(points, plan.limits), plan.setting.block)


def _loss(
    run: March, regression: Regression, value: float, residuals: Array, rng: np.random.Generator
) -> float:
    """How far the value bends when each fit is off by a fine pattern of its residual's size.

    The audit removes the first-order effect of the residuals. What remains is that they mislead
    the controls, and the second difference in a disturbance of their size measures that.
    """
    problem, roughness = run.setting.problem, run.basis.roughness
    linear = problem.minimize is None and problem.maximize is None and problem.nonlinearity is None
    if linear or residuals.sum() < 1e-5 * run.scale:
        return 0.0
    pattern = rng.standard_normal(len(roughness)) / np.sqrt(regression.gram.diagonal() + 1e-300)
    pattern *= roughness > 2 / 3 if roughness.any() else 1
    pattern /= np.sqrt(pattern @ regression.gram @ pattern / len(regression.points))
    same = run.setting, regression, run.coefficients[-1], run.shifts, run.scale
    moved = [march(*same, disturbances=np.outer(s * residuals, pattern))[1] for s in (1, -1)]
    return float(np.mean(moved) - value)
