"""Whether the payoffs are simpler in prices or in their logarithms.

Regression fits a quadratic and profiles along a few directions. An arithmetic basket needs one
direction in the prices and all of them in the logarithms; a geometric basket is the reverse.
"""

from collections.abc import Callable

import numpy as np

from levyhjb.diagnostics.restatement import Coordinates
from levyhjb.model import Array

_SPREAD, _NUDGE = 0.3, 1e-6  # of the states and of a difference quotient, in the logarithm
_SPARE, _MOST_DIRECTIONS = 128, 16  # states beyond what a linear fit uses up; that are counted
_NOISE = 1e-5  # of the gradients, below which a direction is rounding


@np.errstate(all="ignore")
def simpler_as_stated(coordinates: Coordinates) -> bool:
    """Whether the terminal value and the reward depart from a quadratic in fewer directions."""
    problem, base = coordinates.problem, coordinates.base
    data, rng = problem.coefficients, np.random.default_rng(0)

    def payoff(x: Array) -> Array:
        reward = coordinates.read(data.reward, x=x)
        return np.broadcast_to(data.terminal.unchecked(x) + problem.horizon * reward, x.shape[:-1])

    draws = rng.normal(size=(len(base) + _SPARE, len(base) + 1))
    steps = _SPREAD * (draws[:, 1:] + draws[:, :1])
    arms = np.linalg.qr(rng.normal(size=(len(base), _MOST_DIRECTIONS)))[0].T
    unit = np.where(base == 0, 1, np.abs(base))

    def in_prices(shares: Array) -> Array:
        return payoff(base + unit * shares)

    def in_logarithms(steps: Array) -> Array:
        return in_prices(np.where(coordinates.mapped, np.expm1(steps), steps))

    shares = np.where(coordinates.mapped, np.expm1(steps), steps)
    return _directions(in_prices, shares, arms) < _directions(in_logarithms, steps, arms)


def _directions(function: Callable[[Array], Array], points: Array, arms: Array) -> int:
    """The rank of its slopes along the arms, less the part that is linear in the point."""
    ahead, behind = (function(points[:, None] + side * arms) for side in (_NUDGE, -_NUDGE))
    known = np.isfinite(slopes := ahead - behind).all(axis=1)
    if not slopes[known].any():
        return 0
    linear = np.linalg.qr(np.column_stack([np.ones(len(points)), points])[known])[0]
    rest = slopes[known] - linear @ (linear.T @ slopes[known])
    return int(np.linalg.matrix_rank(rest, _NOISE * np.linalg.norm(slopes[known])))
