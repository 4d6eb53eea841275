"""Problems as people write them, in a price or in wealth, and the same ones in its logarithm."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levyhjb import Finite, Interval, Jumps, Problem, Solution, measures, solve

Statement = Callable[[bool], tuple[Problem, Any, float | None]]  # the problem, `at` and `tol`


def solved(state: Statement, logarithm: bool) -> Solution:
    problem, at, tol = state(logarithm)
    return solve(problem, np.log(at) if logarithm else at, tol=tol)


def _stated(
    logarithm: bool, growth: Any, sigma: Any, payoff: Any, american: bool = False, **rest: Any
) -> Problem:
    """`growth` and `sigma` are functions of the control, or constants."""
    controlled = callable(sigma)
    if logarithm:
        drift = (lambda t, x, u: growth(u) - sigma(u) ** 2 / 2) if controlled else None
        rest["drift"] = drift or growth - sigma**2 / 2
        rest["volatility"] = (lambda t, x, u: sigma(u)) if controlled else sigma
    elif controlled:
        rest |= {"drift": lambda t, x, u: growth(u) * x, "volatility": lambda t, x, u: sigma(u) * x}
    else:
        rest |= {"drift": lambda t, x, u: growth * x, "volatility": lambda t, x, u: sigma * x}
    terminal = (lambda x: payoff(np.exp(x))) if logarithm else payoff
    obstacle = (lambda t, x: terminal(x)) if american else None
    return Problem(horizon=1.0, terminal=terminal, obstacle=obstacle, **rest)


def _call(logarithm: bool) -> tuple[Problem, Any, float | None]:
    return _stated(logarithm, 0.05, 0.2, lambda x: np.maximum(x - 100, 0), discount=0.05), 100, None


def _american_put(logarithm: bool) -> tuple[Problem, Any, float | None]:
    problem = _stated(logarithm, 0.05, 0.2, lambda x: np.maximum(100 - x, 0), True, discount=0.05)
    return problem, 100, 1e-4


def _portfolio(logarithm: bool) -> tuple[Problem, Any, float | None]:
    def in_wealth(t: float, x: Any, u: Any, z: Any) -> Any:
        return x * u * np.expm1(z)

    size = (lambda t, x, u, z: np.log1p(u * np.expm1(z))) if logarithm else in_wealth
    crashes = Jumps(measures.Normal(0.5, -0.1, 0.2), size, compensate="none")
    market = lambda u: 0.03 + 0.09 * u, lambda u: 0.2 * u, lambda x: -1 / x
    return _stated(logarithm, *market, maximize=Interval(0, 1), jumps=crashes), 1, None


def _two_assets(logarithm: bool) -> tuple[Problem, Any, float | None]:
    def spread(x: Any) -> Any:
        return np.clip(x[..., 0] - x[..., 1], 0, 20)

    corners = Finite([(0.2, 0.2), (0.2, 0.3), (0.3, 0.2), (0.3, 0.3)])
    problem = _stated(logarithm, lambda u: 0, lambda u: u, spread, dimension=2, maximize=corners)
    return problem, [100, 100], 1e-2


PROBLEMS: dict[str, Statement] = {
    "A call in the price": _call,
    "An American put in the price, 1e-4": _american_put,
    "A portfolio with crashes in wealth": _portfolio,
    "Two prices with uncertain volatilities, 1e-2": _two_assets,
}
