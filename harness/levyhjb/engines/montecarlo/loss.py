"""What the residuals cost by misleading the controls.

The audit removes their effect on the value to first order, and the second order is measured here.
If the residuals come from the resolution of the basis, it is read from a march with less of that.
Otherwise each fit is disturbed, up and down, by a pattern as large and as fine as its residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from levyhjb.engines.montecarlo.basis import Regression
from levyhjb.engines.montecarlo.forward import Audit
from levyhjb.engines.montecarlo.march import March, fit_terminal, march
from levyhjb.engines.montecarlo.waves import Waves
from levyhjb.model.arrays import Array

_TELLING = 1.3  # the growth of the residuals by which a coarser basis shows what causes them


@dataclass(frozen=True)
class Loss:
    correction: float  # to be added to the value
    doubt: float  # the error that remains


def policy_loss(
    run: March,
    regression: Regression,
    value: float,
    checked: Audit,
    check: Callable[[March], Audit],
    rng: np.random.Generator,
) -> Loss:
    """For a march whose `value` was `checked`. `check` audits another with the same noise."""
    if run.setting.problem.coefficients.linear or checked.residuals.sum() < 1e-5 * run.scale:
        return Loss(0.0, 0.0)
    families = tuple(
        replace(own, harmonics=2 * own.harmonics // 3)
        if isinstance(own, Waves) and own.harmonics > 1
        else own
        for own in run.basis.families
    )
    if families != run.basis.families:
        fewer = Regression(
            replace(run.basis, families=families), regression.points, run.setting.block
        )
        other, rough = march(
            run.setting, fewer, fit_terminal(run.setting, fewer), run.shifts, run.scale
        )
        again = check(other)
        growth = again.typical.sum() / checked.typical.sum()
        if growth > _TELLING:  # the loss is taken to grow no faster than the residuals
            change = rough + again.corrections.mean() - value - checked.corrections.mean()
            return Loss(0.0, float(abs(change) / min(growth - 1, 2)))
    return _disturbed(run, regression, value, checked, rng)


def _disturbed(
    run: March, regression: Regression, value: float, checked: Audit, rng: np.random.Generator
) -> Loss:
    """The second difference of the march's `value` in disturbances of the residuals' sizes."""
    problem, basis, rows, middle = run.setting.problem, run.basis, run.coefficients, run.steps // 2

    def running(points: Array) -> Array:
        return run.at(middle, points)[0] - basis.evaluate(rows[middle], points)

    def terminal(points: Array) -> Array:
        return problem.coefficients.terminal(points) - basis.evaluate(rows[-1], points)

    patterns, ratios = zip(
        *(_pattern(run, regression, f, rng) for f in (running, terminal)), strict=True
    )
    # A control of the diffusion answers to curvature, and in proportion to it. Where the basis has
    # nothing as fine as the residual, a pattern matches that by being larger, and then lasts as
    # much too long. Such a measure bounds the loss, but is too rough to correct it.
    curved = run.setting.curved
    residuals = checked.typical if curved else np.minimum(checked.residuals, 4 * checked.typical)
    ratio = ratios[int(residuals[-1] > residuals[:-1].sum())]
    gain = np.clip(ratio / 3, 1, 30) if curved else 1.0
    disturbances = gain * residuals[:, None] * np.repeat(patterns, [run.steps, 1], axis=0)
    same = run.setting, regression, rows[-1], run.shifts, run.scale
    moved = [march(*same, disturbances=sign * disturbances)[1] for sign in (1, -1)]
    loss = float((np.mean(moved) - value) / gain)
    return Loss(0.0 if curved else loss, abs(loss))


def _pattern(
    run: March, regression: Regression, residual: Callable[[Array], Array], rng: np.random.Generator
) -> tuple[Array, float]:
    """A random function of unit size, which diffusion damps about as fast as it does the residual.

    The second result says how much faster the residual is damped than anything in the basis.
    """
    horizon, increments = run.setting.problem.horizon, run.basis.increments
    points, instant = regression.points[:1024], horizon / 4096
    nudged = points + np.sqrt(instant) * rng.standard_normal(points.shape) @ increments.matrix.T
    here, there = residual(points), residual(nudged)
    rate = np.square(there - here).mean() / (2 * instant * np.square(here).mean() + 1e-300)

    still = replace(run.basis, increments=increments._replace(drift=0 * increments.drift))
    rates = (1 - still.smoothed(np.ones(still.size), instant)) / instant
    distances = np.abs(np.log((1 + horizon * rates) / (1 + horizon * rate)))
    pattern = rng.standard_normal(still.size) * (distances <= distances.min() + 0.7)
    pattern /= np.sqrt(regression.gram.diagonal() + 1e-300)
    pattern /= np.sqrt(pattern @ regression.gram @ pattern / len(regression.points))
    return pattern, (1 + horizon * rate) / (1 + horizon * rates.max())
