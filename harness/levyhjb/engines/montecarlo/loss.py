"""What the residuals cost by misleading the controls.

The audit removes their effect on the value to first order. The second order is measured by marching
again with each fit disturbed, up and then down, by a pattern as large and as fine as its residual.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levyhjb.engines.montecarlo.basis import Regression
from levyhjb.engines.montecarlo.march import March, march
from levyhjb.model.arrays import Array


def policy_loss(
    run: March, regression: Regression, value: float, residuals: Array, rng: np.random.Generator
) -> float:
    """The second difference of the march's `value` in disturbances of the `residuals`' sizes."""
    problem, basis, rows, middle = run.setting.problem, run.basis, run.coefficients, run.steps // 2
    linear = problem.minimize is None and problem.maximize is None and problem.nonlinearity is None
    if linear or residuals.sum() < 1e-5 * run.scale:
        return 0.0

    def running(points: Array) -> Array:
        return run.at(middle, points)[0] - basis.evaluate(rows[middle], points)

    def terminal(points: Array) -> Array:
        return problem.coefficients.terminal(points) - basis.evaluate(rows[-1], points)

    patterns, ratios = zip(
        *(_pattern(run, regression, f, rng) for f in (running, terminal)), strict=True
    )
    # A control of the diffusion answers to curvature. Where the basis has nothing as fine as the
    # residual, a pattern matches that by being larger, and then lasts as much too long.
    ratio = ratios[int(residuals[-1] > residuals[:-1].sum())]
    gain = np.clip(ratio / 3, 1, 30) if "u" in problem.coefficients.volatility.uses else 1.0
    disturbances = gain * residuals[:, None] * np.repeat(patterns, [run.steps, 1], axis=0)
    same = run.setting, regression, rows[-1], run.shifts, run.scale
    moved = [march(*same, disturbances=sign * disturbances)[1] for sign in (1, -1)]
    return float((np.mean(moved) - value) / gain)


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
