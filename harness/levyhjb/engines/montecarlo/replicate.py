"""Independent runs of one plan, each on its own states and from its own random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from levyhjb.engines.montecarlo.basis import Regression
from levyhjb.engines.montecarlo.cloud import inside, scatter, starts
from levyhjb.engines.montecarlo.estimators import Sampler, coarsened
from levyhjb.engines.montecarlo.forward import Audit, audit
from levyhjb.engines.montecarlo.loss import Loss, policy_loss
from levyhjb.engines.montecarlo.march import March, fit_terminal, march
from levyhjb.engines.montecarlo.plan import Plan
from levyhjb.engines.montecarlo.quadrature import quadrature_error
from levyhjb.model.arrays import Array

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Replicate:
    values: Array  # (levels, states): at time zero, at the plan's `watched` states
    run: March  # of the last level
    audit: Audit
    loss: Loss | None  # the second-order effect of errors of the size of the residuals
    elsewhere: float  # what the residuals can add up to from other starting states
    quadrature: float  # the error of the rules for the jumps, if this replicate measured it


def replicate(
    plan: Plan, levels: Sequence[int], number: int, rng: np.random.Generator
) -> Replicate:
    """Marches in closed form with each number of steps, and an audit of the last."""
    setting, regression = plan.setting, _regression(plan, rng)
    if len(levels) > 1:  # a kink in the terminal value then no longer spoils the extrapolation
        setting = replace(setting, grading=1.5)
    terminal, values = fit_terminal(setting, regression), []
    for steps in levels:
        run, value = march(setting, regression, terminal, rng.random(steps), plan.scale)
        values.append(run.at(0, plan.watched)[0])
    points = np.tile(setting.at, (max(plan.paths // 4, min(plan.paths, 2048)), 1))
    noise = rng.integers(2**63)

    def check(run: March) -> Audit:
        return audit(run, points, np.random.default_rng(noise))

    checked, probed = check(run), number == 0 and len(levels) > 1  # one probe is enough
    loss = policy_loss(run, regression, value, checked, check, rng) if probed else None
    elsewhere = 0.0
    if setting.within:
        elsewhere = audit(run, starts(setting, plan.paths // 8, rng), rng).residuals.sum()
    quadrature = quadrature_error(run, checked.visits) if probed else 0.0
    return Replicate(np.array(values), run, checked, loss, elsewhere, quadrature)


def sample(
    plan: Plan, steps: int, reduced: bool, number: int, rng: np.random.Generator
) -> tuple[March, float]:
    """A march with a sampled estimator, and its value."""
    setting = plan.setting
    basis = coarsened(plan.basis, setting.problem.horizon / steps)
    regression = _regression(replace(plan, basis=basis), rng)
    sampled, terminal = (
        (Sampler(setting, regression, reduced), rng),
        fit_terminal(setting, regression),
    )
    return march(setting, regression, terminal, rng.random(steps), plan.scale, sampled=sampled)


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
