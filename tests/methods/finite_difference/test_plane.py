"""Finite differences in two dimensions against closed forms and published values."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import gamma, ndtr

from levyhjb import (
    AccuracyError,
    Box,
    Finite,
    InputError,
    Interval,
    Jumps,
    Problem,
    measures,
    solve,
)
from levyhjb.reference import finite_differences

SPOT = np.log([100.0, 100.0])
AT = np.array([0.3, -0.2])
slow = pytest.mark.slow
MARGRABE = 100 * (2 * ndtr(np.sqrt(0.12) / 2) - 1)


def check(problem, at, exact, rtol, *, trusted=0.0, **options):
    tol = rtol * np.abs(exact).max()
    result = finite_differences(problem, at, tol, **options)
    assert np.abs(result.values - exact).max() - trusted <= result.error <= tol
    return result


def correlated(first, second, correlation):
    return [[first, 0], [correlation * second, np.sqrt(1 - correlation**2) * second]]


def exchange(controls):
    """Two volatilities and their correlation are uncertain."""
    return Problem(
        horizon=1,
        dimension=2,
        maximize=controls,
        terminal=lambda x: np.maximum(np.exp(x[..., 1]) - np.exp(x[..., 0]), 0),
        drift=lambda t, x, u: -(u[..., :2] ** 2) / 2,
        volatility=lambda t, x, u: correlated(u[..., 0], u[..., 1], u[..., 2]),
    )


CORNERS = Finite(list(product([0.1, 0.2], [0.1, 0.2], [-0.5, 0.5])))
BOX = Box([0.1, 0.1, -0.5], [0.2, 0.2, 0.5])


def variance_gamma_put():
    skew, covariance = np.array([-0.1, -0.2]), np.array([[0.09, 0.06], [0.06, 0.16]])
    return Problem(
        horizon=1,
        dimension=2,
        terminal=lambda x: np.maximum(100 - np.exp(x).mean(axis=-1), 0),
        drift=0.05 + np.log(1 - skew - covariance.diagonal() / 2),
        discount=0.05,
        jumps=Jumps(measures.Subordinated(skew, covariance, 1, 1), compensate="none"),
    )


def wave(t, x):
    return np.exp(t - 1) * np.cos(x[..., 0]) * np.cos(x[..., 1])


def stable_bellman(alpha=1.0, controls=None):
    """The control scales jumps of density 0.1 |z|^(−2−α), and the solution is `wave`."""
    symbol = (
        0.1 * np.pi * gamma(1 - alpha / 2) / gamma(1 + alpha / 2) * 2 ** (1 - alpha / 2) / alpha
    )

    def reward(t, x, u):
        v = wave(t, x)
        return -0.75 * v + symbol * np.maximum(v, 0.5**alpha * v)

    return Problem(
        horizon=1,
        dimension=2,
        minimize=controls or Finite([0.5, 1]),
        terminal=lambda x: wave(1, x),
        volatility=0.5,
        reward=reward,
        jumps=Jumps(measures.IsotropicStable(alpha, 2, 0.1), size=lambda t, x, u, z: u * z),
    )


def portfolio():
    """The states are log wealth and the stock's excess return, which reverts to 0.08."""

    def drift(t, x, u):
        share, excess = u[..., 0], x[..., 1]
        return [0.03 + share * excess - (0.2 * share) ** 2 / 2, 0.08 - excess]

    return Problem(
        horizon=1,
        dimension=2,
        maximize=Interval(0, 1),
        terminal=lambda x: -np.exp(-x[..., 0]),
        drift=drift,
        volatility=lambda t, x, u: correlated(0.2 * u[..., 0], 0.03, -0.4),
        jumps=Jumps(
            measures.Normal(0.5, -0.1, 0.2),
            size=lambda t, x, u, z: [np.log1p(u * np.expm1(z))[..., 0], 0],
            compensate="none",
        ),
    )


def portfolio_on_the_line():
    """The value is −e^(−wealth) f(excess), and f solves a Bellman equation without jumps."""
    places, weights = np.polynomial.hermite_e.hermegauss(30)
    returns, weights = np.expm1(-0.1 + 0.2 * places), 0.5 * weights / weights.sum()
    return Problem(
        horizon=1,
        minimize=Interval(0, 1),
        terminal=1.0,
        drift=lambda t, x, u: 0.08 - x + 0.4 * 0.2 * 0.03 * u,
        volatility=0.03,
        discount=lambda t, x, u: (
            0.03 + u * x - 0.04 * u**2 - ((1 / (1 + u * returns) - 1) @ weights)[..., None]
        ),
    )


WAVE_NUMBER = np.array([1.0, 0.7])


def plane_wave(t, x):
    return np.exp(t - 1 + 1j * (x @ WAVE_NUMBER))


def manufactured(**players):
    """Every coefficient depends on t and x, and the solution is the real part of `plane_wave`."""

    def drift(t, x, u):
        return np.stack([u[..., 0] * np.cos(x[..., 1]), t * np.sin(x[..., 0]) * u[..., -1]], -1) / 3

    def volatilities(t, x, u):
        first = 0.5 + 0.1 * np.sin(x[..., 0] + t) + 0.1 * u[..., 0] * u[..., -1]
        return first, 0.5 + 0.1 * np.cos(x[..., 1] - t), 0.4 * np.sin(x.sum(axis=-1) + t)

    def direction(t, x):
        return np.stack([1 + 0.3 * np.sin(x[..., 1] + t), 0.5 * np.cos(x[..., 0])], axis=-1)

    def intensity(t, x, u):
        return 1 + 0.3 * u[..., 0] * np.sin(x[..., 0] - t)

    def discount(t, x, u):
        return 0.1 * t * (1 + np.cos(x[..., 1]))

    def action(t, x, u):
        first, second, correlation = volatilities(t, x, u)
        variance = first**2 + (0.7 * second) ** 2 + 1.4 * correlation * first * second
        k = direction(t, x) @ WAVE_NUMBER
        jumps = intensity(t, x, u) * np.expm1(-0.1j * k - (0.3 * k) ** 2 / 2)
        symbol = 1 - variance / 2 + 1j * drift(t, x, u) @ WAVE_NUMBER - discount(t, x, u) + jumps
        return (symbol * plane_wave(t, x)).real

    def reward(t, x, u):
        sets = [players[side].values[:, 0] for side in ("minimize", "maximize") if side in players]
        table = [[action(t, x, np.array([a, b])) for b in (sets[1:] or [[a]])[0]] for a in sets[0]]
        return -np.max(table, axis=1).min(axis=0)

    return Problem(
        horizon=1,
        dimension=2,
        terminal=lambda x: plane_wave(1, x).real,
        drift=drift,
        volatility=lambda t, x, u: correlated(*volatilities(t, x, u)),
        discount=discount,
        reward=reward,
        jumps=Jumps(
            measures.Normal(1, -0.1, 0.3), lambda t, x, u, z: z * direction(t, x), intensity, "none"
        ),
        **players,
    )


def tolerances(quick=1e-3):
    return pytest.mark.parametrize("rtol", [quick, pytest.param(1e-4, marks=slow)])


@pytest.mark.parametrize("controls", [CORNERS, pytest.param(BOX, marks=slow)], ids=["set", "box"])
def test_exchange_option_under_uncertain_correlation(controls):
    solution = solve(exchange(controls), SPOT, scheme="finite-difference")
    assert abs(solution.value - MARGRABE) <= solution.error <= 1e-4 * MARGRABE
    assert solution.control(0.5, SPOT) == pytest.approx([0.2, 0.2, -0.5])
    shares = ndtr(np.array([-1, 1]) * np.sqrt(0.06) / 2) * [-100, 100]
    assert solution.gradient(0.5, SPOT) == pytest.approx(shares, rel=1e-3)
    assert solution(0.5, SPOT) == pytest.approx(shares.sum(), rel=1e-3)


@slow
@tolerances()
def test_published_put_under_variance_gamma(rtol):
    spots = np.log(list(product([90, 100, 110], repeat=2)))
    published = [12.6534, 10.6121, 9.0136, 10.4061, 8.8015, 7.5309, 8.6181, 7.3464, 6.329]
    # The law is singular where no jump has come, so extrapolation gains less than an order.
    check(variance_gamma_put(), spots, published, rtol, trusted=0.0015, budget=2e8)


@slow
@tolerances()
def test_bellman_equation_with_isotropic_stable_jumps(rtol):
    result = check(stable_bellman(), AT, wave(0, AT), rtol)
    assert result.control(0.0, [[0, 0], [np.pi, 0]])[:, 0] == pytest.approx([1, 0.5])


@slow
def test_portfolio_with_a_reverting_drift():
    reduced = finite_differences(portfolio_on_the_line(), 0.08, 1e-6)
    result = check(portfolio(), [0, 0.08], -reduced.values, 1e-4, trusted=reduced.error)
    shares = reduced.control(0.5, [0.06, 0.1])
    assert result.control(0.5, [[0.1, 0.06], [0, 0.1]]) == pytest.approx(shares, abs=5e-3)


@slow
@tolerances(3e-3)
def test_game_in_which_everything_depends_on_time_and_state(rtol):
    game = manufactured(minimize=Finite([-1, 0.5]), maximize=Finite([-1, 1]))
    check(game, AT, plane_wave(0, AT).real, rtol)


@slow
def test_american_put_on_a_mix_of_two_states():
    """Along the direction (0.6, 0.8) this is the published put under Merton's jumps."""
    way = np.array([0.6, 0.8])
    problem = Problem(
        horizon=0.25,
        dimension=2,
        terminal=0.0,
        obstacle=lambda t, x: np.maximum(100 - 100 * np.exp(x @ way), 0),
        drift=way * (0.05 - 0.15**2 / 2 - 0.1 * np.expm1(-0.9 + 0.45**2 / 2)),
        volatility=0.15,
        discount=0.05,
        jumps=Jumps(
            measures.Normal(0.1, -0.9, 0.45), lambda t, x, u, z: z * way, compensate="none"
        ),
    )
    check(problem, [0, 0], 3.2412435, 3e-3, trusted=3e-5)


def test_single_runs_converge_at_second_order_and_know_their_error():
    problem = replace(stable_bellman(), jumps=None, minimize=None, reward=0.0)
    runs = [finite_differences(problem, AT, 1e-5, steps=steps) for steps in (16, 32)]
    errors = [abs(run.values[0, 0] - np.exp(-0.25) * wave(1, AT)) for run in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] <= runs[1].error <= 1.5 * errors[1] < 3e-3


@pytest.mark.parametrize(("correlation", "monotone"), [(0.4, True), (-0.8, True), (0.95, False)])
def test_says_whether_the_stencil_was_monotone(correlation, monotone):
    """Seven points cannot follow a strong correlation while the volatilities change their ratio."""
    problem = Problem(
        horizon=1,
        dimension=2,
        terminal=lambda x: plane_wave(1, x).real,
        volatility=lambda t, x, u: correlated(0.3, 0.4 + 0.1 * t, correlation),
    )
    variance = 0.09 + 0.49 * (0.16 + 0.04 + 0.01 / 3) + 1.4 * 0.3 * 0.45 * correlation
    result = check(problem, AT, np.exp(-variance / 2) * plane_wave(1, AT).real, 1e-3)
    assert result.monotone == monotone


@pytest.mark.slow
def test_oversize_job_is_refused_and_a_shortfall_is_honest():
    with pytest.raises(InputError, match="too large"):
        finite_differences(exchange(CORNERS), SPOT, steps=10**5)
    with pytest.raises(AccuracyError, match="not tol=1e-07") as caught:
        finite_differences(exchange(CORNERS), SPOT, 1e-7, budget=3e6)
    best = caught.value.solution
    assert abs(best.values[0, 0] - MARGRABE) <= best.error < 0.1
