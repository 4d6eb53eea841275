"""`solve` against answers that are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from levyhjb import (
    AccuracyError,
    Box,
    Fahim,
    Finite,
    InputError,
    Interval,
    Jumps,
    Problem,
    load_case,
    measures,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")
both_schemes = pytest.mark.parametrize("scheme", ["fahim", "policy"])


def assert_solves(problem, exact, tol, at=0.0, **options):
    solution = solve(problem, at, tol=tol, **options)
    assert abs(solution.value - exact) <= solution.error <= tol
    return solution


def black_scholes_call(spot, strike, variance):
    upper = np.log(spot / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return spot * stats.norm.cdf(upper) - strike * stats.norm.cdf(upper - np.sqrt(variance))


@pytest.mark.parametrize(
    ("name", "changes", "value", "accuracy"),
    [
        ("merton-portfolio", {}, -0.96004509, 1e-8),
        ("cgmy-portfolio", {}, -0.46020937, 1e-8),
        ("merton-option", {}, 3.149026, 1e-6),  # d'Halluin, Forsyth and Vetzal 2005
        ("merton-option", {"american": True}, 3.2412435, 3e-5),  # Surkov 2009
        ("kou-option", {}, 3.973479, 1e-6),  # QuantPDE's examples
        ("cgmy-option", {}, 19.812948843, 1e-8),  # Fang and Oosterlee 2008
        ("cgmy-option", {"Y": 1.5}, 49.790905469, 1e-8),
        ("cgmy-option", {"Y": 1.98}, 99.99990551, 1e-8),
        ("nig-option", {}, 9.63000693130414, 1e-9),  # fypy's tests
        ("uncertain-butterfly", {}, 2.29769, 2e-5),  # Pooley, Forsyth and Vetzal 2003
    ],
)
def test_known_values(name, changes, value, accuracy):
    case = load_case(name, **changes)
    solution = solve(case.problem, case.at, tol=1e-5)
    assert solution.error <= 1e-5
    assert abs(solution.value - value) <= solution.error + accuracy


@pytest.mark.parametrize(("horizon", "value"), [(0.1, 10.993703187), (1.0, 19.099354724)])
def test_variance_gamma_values_of_fang_and_oosterlee(horizon, value):
    measure = measures.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)
    changes = {"C": measure.C, "G": measure.G, "M": measure.M, "Y": 0}
    case = load_case("cgmy-option", strike=90, horizon=horizon, **changes)
    assert_solves(case.problem, value, 1e-4, case.at)


@both_schemes
@pytest.mark.parametrize(
    ("name", "share"), [("merton-portfolio", 0.41224), ("cgmy-portfolio", 0.32522)]
)
def test_portfolio_value_gradient_and_share_away_from_the_start(name, share, scheme):
    case = load_case(name)
    solution = solve(case.problem, tol=1e-6, scheme=scheme)
    x, gamma = np.array([-0.3, 0.0, 0.217]), -1 if name.startswith("merton") else -2
    exact = case.reference(0.371, x[:, None])[0][0]
    assert solution(0.371, x) == pytest.approx(exact, abs=1e-6)
    assert solution.gradient(0.371, x) == pytest.approx(gamma * exact, abs=1e-5)
    assert solution.control(0.371, x) == pytest.approx(share, abs=1e-4)
    assert solution(1.0, 0.5) == np.exp(gamma / 2) / gamma


@both_schemes
def test_coefficients_that_depend_on_the_state(scheme):
    """A call in terms of the price itself, where convexity makes the higher volatility optimal."""
    problem = Problem(
        horizon=0.5,
        maximize=Finite([0.15, 0.2]),
        drift=lambda t, x, u: 0.05 * x,
        volatility=lambda t, x, u: u * x,
        jumps=Jumps(
            measures.PointMasses([-0.2], [0.5]), lambda t, x, u, z: x * z, compensate="full"
        ),
        discount=0.05,
        terminal=lambda x: np.maximum(x - 1, 0),
    )
    counts = np.arange(12)
    calls = black_scholes_call(0.8**counts * np.exp(0.05), np.exp(-0.025), 0.02)
    assert_solves(problem, stats.poisson.pmf(counts, 0.25) @ calls, 1e-5, 1.0, scheme=scheme)


@both_schemes
def test_a_box_of_coupled_controls_with_one_at_its_bound(scheme):
    problem = Problem(
        horizon=1,
        maximize=Box([-1, 0], [2, 0.25]),
        drift=lambda t, x, u: u[..., 0] + u[..., 1],
        volatility=0.5,
        reward=lambda t, x, u: -(u[..., 0] ** 2 + 1.8 * u[..., 0] * u[..., 1] + u[..., 1] ** 2),
        terminal=lambda x: x,
    )
    solution = assert_solves(problem, 0.275**2 + 0.25 - 0.0625, 1e-7, scheme=scheme)
    assert solution.control(0, 0) == pytest.approx([0.275, 0.25], abs=1e-4)


def test_an_optimum_at_a_kink_between_mesh_nodes():
    problem = Problem(
        horizon=1,
        maximize=Interval(0, 1),
        volatility=1.0,
        reward=lambda t, x, u: 0.3 * u - np.abs(u - 0.3183),
        terminal=0.0,
    )
    assert_solves(problem, 0.3 * 0.3183, 1e-7)


@both_schemes
@pytest.mark.parametrize(("order", "drift"), [("inf-sup", 1), ("sup-inf", -1)])
def test_whoever_moves_second_wins_a_game_of_signs(order, drift, scheme):
    signs = Finite([-1, 1])
    problem = Problem(
        horizon=1,
        minimize=signs,
        maximize=signs,
        order=order,
        volatility=0.5,
        drift=lambda t, x, u: u[..., 0] * u[..., 1],
        terminal=lambda x: x,
    )
    assert np.prod(assert_solves(problem, drift, 1e-8, scheme=scheme).control(0, 0)) == drift


@pytest.mark.parametrize(("order", "value"), [("inf-sup", 0.25), ("sup-inf", 0.0)])
def test_the_order_of_the_players_matters(order, value):
    problem = Problem(
        horizon=1,
        minimize=Interval(0, 1),
        maximize=Finite([0, 1]),
        order=order,
        volatility=0.3,
        reward=lambda t, x, u: (u[..., 0] - u[..., 1]) ** 2,
        terminal=0.0,
    )
    assert solve(problem, tol=1e-6).value == pytest.approx(value, abs=1e-6)


def test_an_unbounded_control_with_a_controlled_intensity():
    problem = Problem(
        horizon=1,
        maximize=Interval(0, np.inf),
        volatility=0.5,
        jumps=Jumps(measures.Normal(1, 0.3, 0.1), intensity=lambda t, x, u: u, compensate="none"),
        reward=lambda t, x, u: -0.05 * u**2,
        terminal=lambda x: x,
    )
    assert assert_solves(problem, 0.45, 1e-6).control(0, 0) == pytest.approx(3, abs=1e-3)


@both_schemes
@pytest.mark.parametrize(
    ("volatility", "variance"),
    [
        (lambda t, x, u: 0.2 if t < 0.3 else 0.4, 0.124),
        (lambda t, x, u: 0.2 + 0.6 * (0.501 < t < 0.511), 0.046),
        (lambda t, x, u: np.sqrt(0.1 + 0.09 * np.cos(64 * np.pi * t)), 0.1),
    ],
    ids=["step", "pulse", "aliased wave"],
)
def test_dependence_on_time_that_halving_the_step_would_miss(volatility, variance, scheme):
    problem = Problem(horizon=1, volatility=volatility, terminal=np.cos)
    assert_solves(problem, np.exp(-variance / 2), 1e-6, scheme=scheme)


@both_schemes
def test_a_price_that_only_many_steps_carry_to_the_edge_of_the_lattice(scheme):
    """One or two steps with a frozen volatility show no error from the domain at all."""
    problem = Problem(
        horizon=5,
        volatility=lambda t, x, u: 0.46 * x,
        drift=lambda t, x, u: 0.2 * x,
        reward=lambda t, x, u: np.exp(-((x / 3) ** 2)),
        terminal=0.0,
    )
    normals, weights = np.polynomial.hermite_e.hermegauss(200)

    def mean(t):
        prices = np.exp((0.2 - 0.46**2 / 2) * t + 0.46 * t**0.5 * normals)
        return weights @ np.exp(-((prices / 3) ** 2)) / weights.sum()

    assert_solves(problem, integrate.quad(mean, 0, 5)[0], 3e-3, 1.0, scheme=scheme)


@pytest.mark.slow
def test_a_reward_narrower_than_the_first_mesh():
    problem = Problem(
        horizon=1,
        volatility=0.3,
        reward=lambda t, x, u: np.exp(-(((x - 0.51) / 0.004) ** 2) / 2),
        terminal=0.0,
    )

    def occupation(t):
        return 0.004 * np.sqrt(2 * np.pi) * stats.norm.pdf(0.51, 0, np.hypot(0.004, 0.3 * t**0.5))

    assert_solves(problem, integrate.quad(occupation, 0, 1)[0], 1e-6)


def test_a_ripple_finer_than_the_first_mesh_is_harvested():
    """The maximiser freezes the state on the crests. Coarse runs all see a flat payoff."""
    problem = Problem(
        horizon=1,
        maximize=Finite([0.0, 0.3]),
        volatility=lambda t, x, u: u,
        terminal=lambda x: 0.01 * np.sin(100 * x),
    )
    solution = solve(problem, tol=3e-3)
    assert abs(solution.value - 0.01) <= solution.error


@pytest.mark.parametrize("alpha", [0.7, 1.5])
def test_a_heavy_tail_under_a_step(alpha):
    problem = Problem(
        horizon=1, jumps=Jumps(measures.Stable(alpha, 0.1)), terminal=lambda x: 1.0 * (x > 0.3)
    )
    strength = 0.1 * np.pi / (np.sin(np.pi * alpha / 2) * special.gamma(1 + alpha))
    exact = stats.levy_stable.sf(0.3, alpha, 0, scale=strength ** (1 / alpha))
    assert_solves(problem, exact, 1e-4)


def test_the_exercise_boundary_of_a_nearly_perpetual_put():
    case = load_case("merton-option", intensity=0, sigma=0.3, r=0.2, horizon=25, american=True)
    power = 0.4 / 0.09
    edge = 100 * power / (1 + power)
    solution = solve(case.problem, case.at, tol=2e-2)
    assert solution.value == pytest.approx((100 - edge) * (edge / 100) ** power, abs=solution.error)
    assert np.exp(solution.boundary(0.0)) == pytest.approx([edge], rel=5e-3)


def test_a_fixed_step_count_reports_its_true_error():
    case = load_case("stable-bellman")
    scheme = Fahim(cutoff=0.2, small_jumps="drop")
    solution = solve(case.problem, steps=16, scheme=scheme)
    assert solution.error / 1.6 < abs(solution.value - np.exp(-1)) <= solution.error
    assert (solution.steps, solution.monotone) == (16, True)


def test_within_extends_the_guarantee_to_a_region():
    case = load_case("kou-option")
    solution = solve(case.problem, case.at, tol=1e-5, within=2.0)
    x = case.at + np.linspace(-2, 2, 17)
    assert np.abs(solution(0, x) - case.reference(0, x[:, None])[0]).max() <= solution.error
    with pytest.raises(InputError, match="within="):
        solution(0, 100.0)


def test_a_tolerance_out_of_reach_raises_with_the_best_value():
    case = load_case("merton-option")
    with pytest.raises(AccuracyError, match="Rounding") as caught:
        solve(case.problem, case.at, tol=1e-15)
    assert caught.value.solution.value == pytest.approx(3.149026, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "changes", "scheme", "reason"),
    [
        ("uncertain-butterfly", {}, "fahim", "monotone"),
        ("stable-bellman", {}, "policy", "small jumps exactly"),
        ("uncertain-butterfly", {"sigma_max": 0.4}, "policy", "not be monotone"),
        ("merton-portfolio", {}, "policy", "not be monotone"),
        ("nig-option", {}, "policy", "exact"),
    ],
)
def test_auto_picks_a_scheme_that_is_monotone_by_design_and_says_why(name, changes, scheme, reason):
    case = load_case(name, **changes)
    solution = solve(case.problem, case.at, tol=1e-2)
    assert solution.scheme == scheme
    assert reason in solution.reason
    assert solution.monotone or scheme == "policy"


@pytest.mark.parametrize(("low", "monotone"), [(0.3, True), (0.0, False)])
def test_the_policy_scheme_is_called_monotone_only_if_it_keeps_values_positive(low, monotone):
    """Under a drift alone the step is an interpolation, which undershoots beside an impulse."""
    problem = Problem(
        horizon=1,
        minimize=Finite([low, 0.4]),
        drift=0.37,
        volatility=lambda t, x, u: u,
        terminal=np.tanh,
    )
    solution = solve(problem, steps=2, scheme="policy")
    run = solution._field.runs[-1]
    impulse = 1.0 * (np.arange(run.grid.lattice.size) == run.grid.lattice.size // 2)
    response = run.stepper().step(0.0, 0.5)[0](0.0, impulse)[0]
    assert solution.monotone == (response.min() > -1e-9) == monotone


def test_forcing_the_papers_scheme_warns_if_unproven_and_refuses_if_unstable():
    case = load_case("uncertain-butterfly", sigma_min=0.1, sigma_max=0.4)
    with pytest.warns(RuntimeWarning, match="not certified monotone"):
        assert not solve(case.problem, case.at, steps=16, scheme="fahim").monotone
    with pytest.raises(InputError, match=r"unstable.* 15 times.* 3\.59"):
        solve(case.problem, case.at, scheme=Fahim(reference_volatility=0.1))
    stiff = Problem(horizon=1, volatility=0.2, discount=40, terminal=np.cos)
    with pytest.raises(InputError, match=r"unstable with 4 steps: h \(λ_κ"):
        solve(stiff, steps=4, scheme="fahim")


@settings(max_examples=8)
@given(scale=st.floats(0.1, 10), constant=st.floats(-5, 5), shift=st.floats(-50, 50))
def test_scaling_raising_and_shifting_the_data_does_the_same_to_the_value(scale, constant, shift):
    def value(scale, constant, shift):
        problem = Problem(
            horizon=0.5,
            minimize=Finite([0.3, 0.4]),
            volatility=lambda t, x, u: u,
            jumps=Jumps(measures.Normal(1, 0.1, 0.2), lambda t, x, u, z: u * z),
            terminal=lambda x: constant + scale * np.tanh(3 * (x - shift) + 0.5),
        )
        return solve(problem, shift, tol=1e-4 * scale).value

    assert value(scale, constant, shift) == pytest.approx(
        constant + scale * value(1, 0, 0), abs=1e-6 * scale
    )


def test_the_plot_shows_value_and_control():
    figure = solve(load_case("merton-portfolio").problem).plot()
    assert [axes.get_title() for axes in figure.axes] == ["Value", "Optimal control"]
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx(0.41224, abs=1e-3)
