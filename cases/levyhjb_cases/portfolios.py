"""Power utility with one stock. The share held changes the size of the jumps in log wealth.

The best share is constant, so the value reduces to a maximisation over one number. The references
do that with SciPy's adaptive quadrature, on densities written out here.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, interpolate, optimize

from levyhjb import Case, Interval, Jumps, Problem, Reference, measures
from levyhjb_cases.common import (
    DEGENERATE,
    UNBOUNDED_DATA,
    UNBOUNDED_JUMPS,
    Array,
    normal_jumps,
    not_negative,
    positive,
    require,
)


def merton_portfolio(
    mu: float = 0.12,
    r: float = 0.03,
    sigma: float = 0.2,
    intensity: float = 0.5,
    jump_mean: float = -0.1,
    jump_std: float = 0.2,
    gamma: float = -1.0,
    horizon: float = 1.0,
    max_share: float = 1.0,
) -> Case:
    """Portfolio choice with normal jumps: a continuous control that acts on a jump's size."""

    def jump_gain(share: float) -> float:
        def integrand(n: float) -> float:
            move = log_return(share, jump_mean + jump_std * n)
            return np.expm1(gamma * move) * np.exp(-n * n / 2) / np.sqrt(2 * np.pi)

        reach = 12 + abs(gamma) * jump_std
        return intensity * _quad(integrand, -reach, reach) / gamma

    measure = normal_jumps(intensity, jump_mean, jump_std)
    jumps = Jumps(measure, lambda t, x, u, z: log_return(u, z), compensate="none")
    return power_utility(mu, r, sigma, gamma, horizon, max_share, jumps, jump_gain)


def cgmy_portfolio(
    mu: float = 0.1,
    r: float = 0.03,
    sigma: float = 0.15,
    C: float = 0.1,
    G: float = 5.0,
    M: float = 10.0,
    Y: float = 1.2,
    gamma: float = -2.0,
    horizon: float = 1.0,
    max_share: float = 1.0,
) -> Case:
    """Portfolio choice with CGMY jumps: a controlled measure of infinite variation."""
    measure = measures.CGMY(C, G, M, Y)
    require(M > 1, f"The stock's expectation is infinite unless M > 1, and M is {M:g}.")

    def jump_gain(share: float) -> float:
        def both(z: float) -> float:
            return _bend(share, gamma, z, -M * z) + _bend(share, gamma, -z, -G * z)

        near = _quad(both, 0, 0.5, weight="alg", wvar=(1 - Y, 0))
        far = (_quad(lambda z: both(z) * z ** (1 - Y), a, b) for a, b in ((0.5, 20), (20, 600)))
        return C * (near + sum(far))

    return _compensated(mu, r, sigma, gamma, horizon, max_share, measure, jump_gain)


def kou_portfolio(
    mu: float = 0.16,
    r: float = 0.03,
    sigma: float = 0.2,
    intensity: float = 1.0,
    p_up: float = 0.3,
    eta_up: float = 10.0,
    eta_down: float = 8.0,
    gamma: float = -2.0,
    horizon: float = 1.0,
    max_share: float = 1.0,
) -> Case:
    """Portfolio choice with Kou's jumps, whose tail a ruined investor's loss can outgrow."""
    measure = measures.DoubleExponential(intensity, p_up, eta_up, eta_down)
    require(eta_up > 1, f"The stock's expectation is infinite unless eta_up > 1; it is {eta_up:g}.")

    def jump_gain(share: float) -> float:
        def side(rate: float) -> float:
            return _quad(lambda e: np.exp(gamma * log_return(share, e / rate) - e), 0, np.inf) - 1

        return intensity * (p_up * side(eta_up) + (1 - p_up) * side(-eta_down)) / gamma

    jumps = Jumps(measure, lambda t, x, u, z: log_return(u, z), compensate="none")
    return power_utility(mu, r, sigma, gamma, horizon, max_share, jumps, jump_gain)


def stable_portfolio(
    mu: float = 0.1,
    r: float = 0.03,
    sigma: float = 0.1,
    alpha: float = 1.5,
    scale: float = 0.02,
    largest: float = 0.5,
    gamma: float = -2.0,
    horizon: float = 1.0,
    max_share: float = 1.0,
) -> Case:
    """Portfolio choice with stable-like jumps of the log price, up to a largest size."""
    require(0 <= alpha < 2, f"alpha must be at least 0 and less than 2, not {alpha:g}.")
    positive(scale=scale, largest=largest)
    measure = measures.Density(
        lambda z: scale * (np.abs(z) <= largest) * np.abs(z) ** (-1.0 - alpha), (-largest, largest)
    )

    def jump_gain(share: float) -> float:
        def both(z: float) -> float:
            return _bend(share, gamma, z) + _bend(share, gamma, -z)

        return scale * _quad(both, 0, largest, weight="alg", wvar=(1 - alpha, 0))

    case = _compensated(mu, r, sigma, gamma, horizon, max_share, measure, jump_gain)
    return replace(case, violates=(UNBOUNDED_DATA, DEGENERATE))


def log_return(share: Any, z: Any) -> Any:
    """log(1 + share (e^z − 1)), accurate for tiny jumps and for near-total losses alike."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        crash = np.logaddexp(np.log1p(-share), np.log(share) + z)
        return np.where(np.abs(z) < 1, np.log1p(share * np.expm1(z)), crash)


def power_utility(
    mu: float,
    r: float,
    sigma: float,
    gamma: float,
    horizon: float,
    max_share: float,
    jumps: Jumps,
    jump_gain: Callable[[float], float],
    extra_drift: Callable[[Array], Any] = lambda share: 0.0,
) -> Case:
    """The case, given the jumps' part of the certainty-equivalent growth rate for each share."""
    not_negative(sigma=sigma)
    require(gamma != 0, "gamma cannot be 0, where W^γ/γ is undefined.")
    require(0 <= max_share <= 1, f"max_share must be from 0 to 1, not {max_share:g}.")

    def growth(share: float) -> float:
        return r + share * (mu - r) + (gamma - 1) * (share * sigma) ** 2 / 2 + jump_gain(share)

    best = cache(lambda: maximise(growth, max_share))
    problem = Problem(
        horizon=horizon,
        maximize=Interval(0, max_share),
        drift=lambda t, x, u: r + u * (mu - r) - (sigma * u) ** 2 / 2 + extra_drift(u),
        volatility=lambda t, x, u: sigma * u,
        jumps=jumps,
        terminal=lambda x: np.exp(gamma * x) / gamma,
    )
    compensator = r"-\pi(e^z-1)v_x" if jumps.compensate == "full" else ""
    return Case(
        problem,
        reference=Reference.exact(
            lambda t, x: np.exp(gamma * (x + best()[1] * (horizon - t))) / gamma,
            "closed form, up to one integral and one maximisation",
            rtol=1e-11,
        ),
        within=0.25,
        order=1,
        steps=(32, 64, 128, 256, 512),
        control=lambda: best()[0],
        equation=(
            r"v_t+\max_{0\leq\pi\leq 1}\left\{(r+\pi(\mu-r))v_x"
            r"+\frac{1}{2}\pi^2\sigma^2(v_{xx}-v_x)+I^\pi v\right\}=0,"
            r"\quad v(T,x)=e^{\gamma x}/\gamma",
            rf"I^\pi v=\int\left(v(x+\log(1+\pi(e^z-1)))-v{compensator}\right)\nu(dz)",
        ),
        violates=(UNBOUNDED_DATA, UNBOUNDED_JUMPS, DEGENERATE),
    )


def maximise(function: Callable[[float], float], high: float) -> tuple[float, float]:
    """The place and the height of the maximum on [0, high] of a concave or convex function."""
    inner = optimize.minimize_scalar(
        lambda u: -function(u), bounds=(0, high), method="bounded", options={"xatol": 1e-9}
    )
    with np.errstate(over="ignore", invalid="ignore"):
        heights = {float(u): function(u) for u in (inner.x, 0.0, high)}
    return max(heights.items(), key=lambda pair: np.nan_to_num(pair[1], nan=-np.inf))


def _compensated(
    mu: float,
    r: float,
    sigma: float,
    gamma: float,
    horizon: float,
    max_share: float,
    measure: measures.CGMY | measures.Density,
    jump_gain: Callable[[float], float],
) -> Case:
    """The return is compensated, not its logarithm; their difference is a drift of log wealth."""
    rules = measure.nodes(1e-3, reach=300), measure.small_nodes(1e-3)
    marks, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
    shares = np.sin(np.linspace(0, np.pi / 2, 801))[:, None] ** 2
    gaps = (log_return(shares, marks.T) - shares * np.expm1(marks.T)) @ weights
    jumps = Jumps(measure, lambda t, x, u, z: log_return(u, z), compensate="full")
    gap = interpolate.CubicSpline(shares[:, 0], gaps)
    return power_utility(mu, r, sigma, gamma, horizon, max_share, jumps, jump_gain, gap)


def _bend(share: float, gamma: float, z: float, decay: float = 0.0) -> float:
    """A compensated jump's gain, times e^decay / z². Near zero a series avoids cancellation."""
    change = share * np.expm1(z)
    if abs(z) < 1e-4:
        series = 1 + (gamma - 2) * change / 3 * (1 + (gamma - 3) * change / 4)
        return (gamma - 1) / 2 * (change / z if z else share) ** 2 * series * np.exp(decay)
    move = gamma * log_return(share, z)
    if move > 30:
        return (np.exp(move + decay) / gamma - change * np.exp(decay)) / z**2
    return (np.expm1(move) / gamma - change) * np.exp(decay) / z**2


def _quad(function: Callable[[float], float], low: float, high: float, **options: Any) -> float:
    settings = {"epsabs": 1e-14, "epsrel": 1e-12, "limit": 200, "full_output": True}
    return integrate.quad(function, low, high, **settings, **options)[0]


CASES = {
    "merton-portfolio": merton_portfolio,
    "cgmy-portfolio": cgmy_portfolio,
    "kou-portfolio": kou_portfolio,
    "stable-portfolio": stable_portfolio,
}
