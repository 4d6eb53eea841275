"""The library's references at extreme parameters, against independent computations.

Each comparison allows the error that the reference states, and the rounding of the check itself.
"""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from levyhjb import AccuracyError, InputError, load_case
from levyhjb_cases import numerics
from levyhjb_cases.stable import stable_symbol


def answer(name, tol=1e-6, **parameters):
    case = load_case(name, **parameters)
    values, error = case.reference(0.0, case.point[None], tol)
    return values.item(), error


def check(name, exact, slack, **parameters):
    value, error = answer(name, **parameters)
    assert abs(value - exact) <= error + slack * abs(exact), parameters
    assert error <= 1e-6 * max(1, abs(exact))


def draws(count, **ranges):
    """Seeded, and uniform in the logarithm of each parameter's size."""
    rng = np.random.default_rng(0)
    return [{k: a * (b / a) ** rng.random() for k, (a, b) in ranges.items()} for _ in range(count)]


def quad(function, *edges):
    pieces = pairwise(edges)
    return sum(integrate.quad(function, *ends, epsabs=1e-14, epsrel=1e-11)[0] for ends in pieces)


def least(function, grid):
    """The minimum, from a scan that is then polished."""
    i = np.argmin([function(point) for point in grid])
    ends = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    return min(function(optimize.fminbound(function, *ends, xtol=1e-12)), function(grid[i]))


def black_put(forward, strike, variance):
    z = np.log(strike / forward) / np.sqrt(variance) + np.sqrt(variance) / 2
    return strike * special.ndtr(z) - forward * special.ndtr(z - np.sqrt(variance))


@pytest.mark.parametrize(
    ("name", "parameters", "value", "control"),
    [
        ("kou-portfolio", {"gamma": -8}, -0.0935198, 0.14474),
        ("additive-portfolio", {"a": 0.01}, -0.7290323, 5.29705),
    ],
)
def test_a_divergent_or_overflowing_end_does_not_mislead_a_search(name, parameters, value, control):
    assert answer(name, **parameters)[0] == pytest.approx(value, abs=1e-7)
    assert load_case(name, **parameters).control() == pytest.approx(control, abs=1e-5)


@pytest.mark.parametrize(
    ("parameters", "value"),
    [({"horizon": 1 / 365, "nu": 100}, 7.2e-3), ({"horizon": 3e-4, "strike": 40}, 2.3e-5)],
)
def test_a_rare_jump_of_the_gamma_clock_is_not_missed(parameters, value):
    assert answer("gamma-basket", **parameters)[0] == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    "p", draws(8, gamma=(-0.1, -30), eta_down=(0.3, 30), intensity=(0.01, 30), mu=(0.05, 3))
)
def test_kou_portfolio_against_hypergeometric_functions(p):
    gamma, down = p["gamma"], p["eta_down"]

    def loss(share):
        mean = (1 - share) ** gamma * special.hyp2f1(-gamma, down, down + 1, share / (share - 1))
        local = 0.03 + share * (p["mu"] - 0.03) + (gamma - 1) * (0.2 * share) ** 2 / 2
        return -local - p["intensity"] * (mean - 1) / gamma

    exact = np.exp(-gamma * least(loss, np.linspace(0, 0.9, 50))) / gamma
    check("kou-portfolio", exact, 1e-10, **p, p_up=0, max_share=0.9)


@pytest.mark.parametrize("p", draws(6, gamma=(1.1, 20), jump_std=(0.01, 0.15), intensity=(0.01, 5)))
def test_merton_portfolio_with_a_convex_utility_holds_only_the_stock(p):
    gamma = p["gamma"]
    jumps = p["intensity"] * np.expm1((gamma * p["jump_std"]) ** 2 / 2)
    exact = np.exp(gamma * (0.12 + (gamma - 1) * 0.02) + jumps) / gamma
    check("merton-portfolio", exact, 1e-13, **p, jump_mean=0)


@pytest.mark.parametrize(("Y", "M"), [(-3.5, 4), (0.3, 3.01), (1.5, 200), (1.999, 5)])
def test_cgmy_portfolio_against_the_cumulants(Y, M):
    def cumulant(s):
        return 1e-4 * special.gamma(-Y) * ((M - s) ** Y - M**Y + (5 + s) ** Y - 5**Y)

    exact = np.exp(3 * (0.1 + 0.15**2) + cumulant(3) - 3 * cumulant(1)) / 3
    check("cgmy-portfolio", exact, 1e-11, C=1e-4, M=M, Y=Y, gamma=3)


@pytest.mark.parametrize(("alpha", "largest"), [(0, 4), (1.99, 0.01)])
def test_stable_portfolio_against_a_power_series(alpha, largest):
    k = np.arange(2.0, 80, 2)
    gain = 2e-3 * ((2.0**k / 2 - 1) * largest ** (k - alpha) / (k - alpha) / special.factorial(k))
    exact = np.exp(2 * (0.1 + 0.005 + gain.sum())) / 2
    check("stable-portfolio", exact, 1e-12, alpha=alpha, largest=largest, scale=1e-3, gamma=2)


@pytest.mark.parametrize("p", draws(3, gamma=(-0.3, -20), jump_std=(0.05, 0.8), intensity=(0.1, 5)))
def test_the_investors_reduce_to_merton_portfolio(p):
    market = {"mu": 0.9, "sigma": 0.15, "jump_mean": -0.15, **p}
    exact, error = answer("merton-portfolio", **market)
    slack = abs(error / exact)
    check("robust-portfolio", exact, slack, **market, factor_max=1)
    check("crash-portfolio", exact, slack, **p, mu_1=0.9, mu_2=-50)


@pytest.mark.parametrize(
    "p", draws(5, gamma=(-0.1, -30), impatience=(0.01, 10), horizon=(0.01, 30), mu=(0.04, 0.5))
)
def test_consumption_without_limits_has_mertons_closed_form(p):
    gamma, horizon = p["gamma"], p["horizon"]
    growth = np.log(gamma * answer("merton-portfolio", gamma=gamma, mu=p["mu"])[0])
    rate = (p["impatience"] - growth) / (1 - gamma)
    annuity = np.exp(-rate * horizon) - np.expm1(-rate * horizon) / rate
    exact = annuity ** (1 - gamma) / gamma
    check("consumption-portfolio", exact, 1e-11, **p, rate_min=1e-6, rate_max=1e6)


@pytest.mark.parametrize("p", draws(10, a=(1e-9, 3), b=(0.06, 5), jump_std=(1e-3, 2)))
def test_additive_portfolio_against_a_scan(p):
    def exponent(e):
        jump = np.expm1(min(0.1 * e + (e * p["jump_std"]) ** 2 / 2, 100))
        return -e * p["b"] + (e * p["a"]) ** 2 / 2 + jump / 2

    exact = -np.exp(least(exponent, np.geomspace(1e-6, 1e4, 300)))
    check("additive-portfolio", exact, 1e-12, **p)


@pytest.mark.parametrize(("intensity", "jump_std"), [(0.1, 0), (3000, 0), (3000, 1e-4), (50, 0.3)])
def test_merton_option_with_jumps_of_nearly_one_size(intensity, jump_std):
    """Their characteristic function has narrow peaks, which a Fourier integral can miss."""
    counts, factor = np.arange(5000), -0.01 + jump_std**2 / 2
    forwards = 100 * np.exp(np.minimum(counts * factor, 300) - intensity * np.expm1(factor))
    exact = stats.poisson.pmf(counts, intensity) @ black_put(
        forwards, 100, 1e-8 + counts * jump_std**2
    )
    jumps = {"intensity": intensity, "jump_mean": -0.01, "jump_std": jump_std}
    check("merton-option", exact, 1e-10, **jumps, sigma=1e-4, r=0, horizon=1)


@pytest.mark.parametrize(
    "p", draws(6, alpha=(3, 3000), delta=(0.05, 20), horizon=(0.05, 20), strike=(30, 300))
)
def test_nig_option_against_its_mixture_of_normals(p):
    root, scale = np.sqrt(p["alpha"] ** 2 - 1), p["delta"] * p["horizon"]
    drift = -scale * (root - p["alpha"])  # with beta = −1
    clock = stats.invgauss(1 / (scale * root), scale=scale**2)
    logs = np.log(scale / root) + np.linspace(-12, 12, 1001) / np.sqrt(1 + scale * root)
    puts = black_put(100 * np.exp(drift - np.exp(logs) / 2), p["strike"], np.exp(logs))
    exact = np.trapezoid(puts * clock.pdf(np.exp(logs)) * np.exp(logs), logs)
    value, error = answer("nig-option", **p, beta=-1, r=0, q=0, kind="put")
    assert abs(value - exact) <= error + 1e-10


@pytest.mark.parametrize("strike", [100, 100.002, 100.01])
def test_the_fourier_integral_owns_up_to_an_atom_at_the_strike(strike):
    """With upward jumps alone and no diffusion, the put is a sum of incomplete gamma functions."""
    n, forward = np.arange(1, 9), 100 * np.exp(-1e-4 / 2)
    room = np.log(strike / forward)
    puts = strike * special.gammainc(n, 3 * room) - forward * 1.5**n * special.gammainc(n, 2 * room)
    exact = stats.poisson.pmf(np.arange(9), 1e-4) @ np.append(strike - forward, puts)
    jumps = {"intensity": 1e-4, "p_up": 1, "eta_up": 3, "horizon": 1}
    value, error = answer("kou-option", **jumps, strike=strike, sigma=0, r=0, kind="put")
    assert abs(value - exact) <= error <= 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("p", draws(8, nu=(1e-3, 3), horizon=(1, 10), strike=(20, 100)))
def test_a_basket_with_one_worthless_stock_is_a_variance_gamma_put(p):
    middle = np.sqrt(0.1**2 / 0.3**4 + 2 / (0.3**2 * p["nu"]))
    jumps = {"C": 1 / p["nu"], "G": middle - 0.1 / 0.09, "M": middle + 0.1 / 0.09, "Y": 0}
    contract = {"strike": p["strike"], "horizon": p["horizon"], "r": 0.05}
    exact, error = answer("cgmy-option", **jumps, **contract, spot=50, kind="put")
    value, own = answer("gamma-basket", 1e-8, **p, spot_2=1e-12)
    assert abs(value - exact) <= error + own <= 1e-5


@pytest.mark.parametrize("rho", [-0.99, pytest.param(0.99, marks=pytest.mark.slow)])
def test_a_basket_on_a_steady_clock_is_lognormal(rho):
    def given_first(n):
        rest = 100 - 50 * np.exp(0.3 * n - 0.3**2 / 2)
        forward = 50 * np.exp(0.4 * rho * n - (0.4 * rho) ** 2 / 2)
        return black_put(forward, rest, 0.4**2 * (1 - rho**2)) * np.exp(-n * n / 2)

    exact = quad(given_first, -9, -2, 0, (np.log(2) + 0.045) / 0.3) / np.sqrt(2 * np.pi)
    value, _ = answer("gamma-basket", rho=rho, nu=1e-6, r=0)
    assert value == pytest.approx(exact, abs=2e-5)  # the clock's own variance is worth that much


@pytest.mark.parametrize("alpha", [0.2, 1 - 2e-7, 1, 1 + 5e-8, 1 + 1e-5, 1.9])
def test_the_skewed_stable_symbol_is_smooth_through_index_one(alpha):
    k = np.arange(3, 25, 2)
    near = np.sum((-1.0) ** (k // 2) * 0.5**k / special.factorial(k) / (k - alpha))
    far = integrate.quad(lambda z: z ** (-1 - alpha), 1, np.inf, weight="sin", wvar=0.5)[0]
    assert stable_symbol(alpha, 1, 0.5).imag == pytest.approx(2 * (near + far), abs=1e-8)


@pytest.mark.parametrize(("dim", "horizon"), [(1, 100), (2, 1e-4), (400, 1), (3000, 30)])
def test_quadratic_control_in_any_dimension(dim, horizon):
    """E[1/(1 + 2Tχ²)] is an integral of the χ² density, taken here over its logarithm."""
    squares = dim * np.exp(np.linspace(-80, 14, 4001) / np.sqrt(dim))
    masses = stats.chi2.pdf(squares, dim) * squares
    exact = -np.log(np.average(2 / (1 + 2 * horizon * squares), weights=masses))
    check("quadratic-control", exact, 1e-12, dim=dim, horizon=horizon)


@pytest.mark.parametrize(
    ("name", "dim", "sigma", "theta", "jump"),
    [
        ("entropic-radial", 1, 5, 4, 0.8),
        ("entropic-radial", 1, 0.3, 1e-3, 3),
        pytest.param("entropic-radial", 2, 0.4, 40, 0.8, marks=pytest.mark.slow),
        ("entropic-ring", 1, 0.8, 4, 0.8),
        pytest.param("entropic-ring", 2, 0.4, 30, 2, marks=pytest.mark.slow),
    ],
)
def test_the_entropic_cases_against_a_sum_over_a_lattice(name, dim, sigma, theta, jump):
    case = load_case(name, dim=dim, sigma=sigma, theta=theta, jump=jump, intensity=0.1)
    axis = np.linspace(-12, 12, 4001 if dim == 1 else 281)
    normals = np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)
    weights = special.log_softmax(-(normals**2).sum(axis=-1) / 2)
    ways = np.array([np.ones(dim), -np.cos(np.arange(dim))])
    sizes = jump * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    terms = [
        special.logsumexp(weights - theta * case.problem.terminal(counts @ sizes + sigma * normals))
        + stats.poisson.logpmf(counts, 0.1).sum()
        for counts in product(range(9), repeat=2)
        if sum(counts) < 9
    ]
    value, error = case.reference(0.0, case.point[None])
    assert abs(value.item() + special.logsumexp(terms) / theta) <= error + 1e-9


def test_rare_counts_of_jumps_matter_when_they_alone_reach_a_low_cost():
    """From x = 20 it takes twenty jumps to come home, and a large θ pays for their rarity."""
    case = load_case("entropic-radial", dim=1, sigma=1e-6, theta=60, jump=1.0)
    moves = np.arange(-40, 41)
    logs = stats.skellam.logpmf(moves, 0.5, 0.5) - 60 * np.log1p((20.0 + moves) ** 2)
    value, _ = case.reference(0.0, np.array([[20.0]]))
    assert value.item() == pytest.approx(-special.logsumexp(logs) / 60, abs=1e-9)


@pytest.mark.parametrize("p", draws(4, effort=(1e-3, 100), horizon=(0.1, 10), coupling=(0.05, 2)))
def test_the_jump_games_solution_has_no_residual(p):
    """Differences are exact in x, and the bracket is a parabola in each control."""
    case, x, step = load_case("jump-game", dim=2, penalty=200, **p), np.array([0.7, -0.4]), 1e-4
    data, t = case.problem.coefficients, p["horizon"] / 2

    def v(states, time=t):
        return case.reference(time, np.atleast_2d(states))[0][0]

    ahead, behind, here = v(x + np.eye(2)), v(x - np.eye(2)), v(x)[0]

    def bracket(u):
        jumps = v(x + u[2] * np.array([[-0.1], [0.5]]) / np.sqrt(2)).mean() - here
        running = data.drift(t, x[None], u[None])[0] @ (ahead - behind) / 2
        return running + data.reward(t, x[None], u[None]).item() + jumps

    up, down = (np.array([bracket(sign * u) for u in np.eye(3)]) for sign in (1, -1))
    saddle = bracket((down - up) / 2 / (up + down - 2 * bracket(np.zeros(3))))
    rate = (v(x, t + step) - v(x, t - step)).item() / (2 * step)
    assert -rate == pytest.approx(saddle + 0.045 * (ahead + behind - 2 * here).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "parameters", "error", "words"),
    [
        ("kou-portfolio", {"gamma": 10}, InputError, "value is infinite"),
        ("cgmy-portfolio", {"gamma": 11}, InputError, "value is infinite"),
        ("merton-portfolio", {"gamma": 300}, InputError, "beyond the range of floating point"),
        ("robust-portfolio", {"gamma": 2}, InputError, "needs a concave utility"),
        ("jump-game", {"penalty": 0.01}, InputError, "no finite value"),
        ("jump-game", {"penalty": 0.06, "coupling": 3}, InputError, "no finite value"),
        ("crash-portfolio", {"gamma": -200, "jump_std": 1}, AccuracyError, "cannot vouch"),
        ("entropic-radial", {"intensity": 1e4}, AccuracyError, "too many counts"),
    ],
)
def test_a_reference_refuses_what_it_cannot_vouch_for(name, parameters, error, words):
    with pytest.raises(error, match=words):
        answer(name, **parameters)


def test_a_failed_integral_search_or_equation_is_an_error():
    with pytest.raises(AccuracyError, match="integral does not converge"):
        numerics.integral(lambda x: np.sin(1e9 * x), np.array([0.0, 1.0]))
    with pytest.raises(AccuracyError, match="objective is undefined"):
        numerics.maximise(lambda u: (np.nan if u > 0.5 else u, 0.0), 1.0)
    with pytest.raises(AccuracyError, match="differential equation fails"):
        numerics.trajectories(np.square, np.ones(1), 2.0)
