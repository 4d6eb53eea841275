"""The second-order error of a fit: what its residuals cost by misleading the controls.

Forward validation removes their effect on the value to first order.
If the residuals come from the resolution of the basis, it is read from a march with less of that.
Otherwise each fit is disturbed, up and down, by a pattern as large and as fine as its residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.basis import Regression
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.methods.regression.march import March, fit_terminal, march
from levyhjb.methods.regression.validation import Validation
from levyhjb.model import TINY, Array

_STATES, _INSTANT = 1024, 1 / 4096  # and the share of the horizon, for a rate of damping


@dataclass(frozen=True)
class Loss:
    correction: float  # to be added to the value
    doubt: float  # the error that remains


def policy_loss(
    run: March,
    regression: Regression,
    value: float,
    checked: Validation,
    check: Callable[[March], Validation],
    rng: np.random.Generator,
) -> Loss:
    """For a march whose `value` was `checked`. `check` validates another with the same noise."""
    context, exact = run.context, checked.residuals.sum() < tuning.SINGLE_PRECISION * run.scale
    if exact or context.problem.coefficients.linear:
        return Loss(0.0, 0.0)
    families = tuple(
        replace(own, harmonics=2 * own.harmonics // 3)
        if isinstance(own, FourierFeatures) and own.harmonics > 1
        else own
        for own in run.basis.families
    )
    if families != run.basis.families:
        fewer = Regression(replace(run.basis, families=families), regression.points, context.block)
        other, rough = march(context, fewer, fit_terminal(context, fewer), run.shifts, run.scale)
        again = check(other)
        growth = again.typical.sum() / checked.typical.sum()
        if growth > tuning.TELLING:  # the loss is taken to grow no faster than the residuals
            change = rough + again.corrections.mean() - value - checked.corrections.mean()
            return Loss(0.0, float(abs(change) / min(growth - 1, 2)))
    return _disturbed(run, regression, value, checked, rng)


def _disturbed(
    run: March, regression: Regression, value: float, checked: Validation, rng: np.random.Generator
) -> Loss:
    """The second difference of the march's `value` in disturbances of the residuals' sizes."""
    problem, basis, rows, middle = run.context.problem, run.basis, run.coefficients, run.steps // 2

    def running(points: Array) -> Array:
        return run.at(middle, points)[0] - basis.evaluate(rows[middle], points)

    def terminal(points: Array) -> Array:
        return problem.coefficients.terminal(points) - basis.evaluate(rows[-1], points)

    pairs = [_pattern(run, regression, residual, rng) for residual in (running, terminal)]
    patterns, ratios = zip(*pairs, strict=True)
    # A control of the diffusion answers to curvature, and in proportion to it. Where the basis has
    # nothing as fine as the residual, a pattern matches that by being larger, and then lasts as
    # much too long. Such a measure bounds the loss, but is too rough to correct it.
    curved = run.context.curved
    residuals = checked.typical if curved else np.minimum(checked.residuals, 4 * checked.typical)
    ratio = ratios[int(residuals[-1] > residuals[:-1].sum())]
    gain = np.clip(ratio / 3, 1, tuning.MOST_GAIN) if curved else 1.0
    disturbances = gain * residuals[:, None] * np.repeat(patterns, [run.steps, 1], axis=0)
    same = run.context, regression, rows[-1], run.shifts, run.scale
    moved = [march(*same, disturbances=sign * disturbances)[1] for sign in (1, -1)]
    loss = float((np.mean(moved) - value) / gain)
    return Loss(0.0 if curved else loss, abs(loss))


def _pattern(
    run: March, regression: Regression, residual: Callable[[Array], Array], rng: np.random.Generator
) -> tuple[Array, float]:
    """A random function of unit size, which diffusion damps about as fast as it does the residual.

    The second result says how much faster the residual is damped than anything in the basis.
    """
    horizon, increments = run.context.problem.horizon, run.basis.increments
    points, instant = regression.points[:_STATES], _INSTANT * horizon
    nudged = points + np.sqrt(instant) * rng.standard_normal(points.shape) @ increments.matrix.T
    here, there = residual(points), residual(nudged)
    rate = np.square(there - here).mean() / (2 * instant * np.square(here).mean() + TINY)

    still = replace(run.basis, increments=increments._replace(drift=0 * increments.drift))
    rates = (1 - still.smoothed(np.ones(still.size), instant)) / instant
    distances = np.abs(np.log((1 + horizon * rates) / (1 + horizon * rate)))
    pattern = rng.standard_normal(still.size) * (distances <= distances.min() + tuning.LIKE_RATE)
    pattern /= np.sqrt(regression.gram.diagonal() + TINY)
    pattern /= np.sqrt(pattern @ regression.gram @ pattern / len(regression.points))
    return pattern, (1 + horizon * rate) / (1 + horizon * rates.max())
