"""The references with interventions or regimes, against known values and second routes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from known_values import assert_meets, known, levels, value
from levyhjb import AccuracyError, InputError, load_case
from levyhjb_cases import currency, dated, dated_puts, transaction_costs
from library_draws import INTERVENTIONS, intervention_draw

slow = pytest.mark.slow


def slopes(function, x, step):
    """The function and its first two derivatives, by central differences."""
    low, middle, high = (function(x + own) for own in (-step, 0, step))
    return middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2


def assert_solves(waiting, acting, slack):
    """Neither waiting nor acting gains, and at every state one of them loses nothing."""
    assert np.abs(np.maximum(waiting, acting)).max() <= slack


def last_digit(digits):
    return 10.0 ** -len(digits.split(".")[1])


@pytest.mark.parametrize(
    ("name", "changes", "digits"),
    [
        ("dividend-barrier", {}, "5.640649"),
        ("dividend-fee", {}, "4.926887"),
        ("dividend-bands", {}, "7.377234"),
        ("cash-management", {}, "4.607852"),
        ("exchange-rate", {}, "1.5971"),
        ("gmwb", {}, "107.735"),
        ("regime-put", {}, "1.971996"),
        pytest.param("regime-put", {"regime": 1}, "1.882453", marks=slow),
        ("consumption-saving", {}, "-149.7525"),
        ("consumption-saving", {"regime": 1}, "-114.1590"),
        ("entry-exit", {}, "6.363777"),
        ("entry-exit", {"regime": 1}, "7.682050"),
        ("perpetual-game-put", {}, "22.99128"),
        ("game-put", {}, "12.39832"),
        ("game-put", {"spot": 110.0}, "3.649222"),
    ],
)
def test_a_reference_meets_a_value_that_was_computed_apart(name, changes, digits):
    found, error = known(name, **changes)
    assert abs(found - float(digits)) <= last_digit(digits)
    assert error <= (5e-5 if name == "gmwb" else 1e-6) * abs(found)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dividend-barrier", ["5.135055"]),
        ("dividend-fee", ["8.5305", "2.5855"]),
        ("dividend-bands", ["0.000000", "1.80302", "10.2161"]),
        ("cash-management", ["-1.1048", "-0.1317", "0.0675", "1.0856"]),
        ("entry-exit", ["0.765732", "1.466679"]),
    ],
)
def test_a_reference_meets_levels_that_were_computed_apart(name, expected):
    for found, digits in zip(levels(name).values(), expected, strict=True):
        assert abs(found - float(digits)) <= last_digit(digits)


@pytest.mark.parametrize("premium", [1.1, 3.0])
def test_dividends_against_a_search_over_the_levels(premium):
    """With the lower premium it is best to pay out everything."""
    model = {"premium": premium, "intensity": 2.0, "claim": 0.5, "discount": 0.2, "surplus": 0.0}
    roots = np.roots([premium, 2 * premium - 2.2, -0.4])

    def scale(x, derivative=0):
        return np.exp(roots * x) @ ([1, -1] * (2 + roots) * roots**derivative)

    def barrier(x):
        return -scale(0) / scale(x[0], 1)

    def paid(x):
        return -scale(0) * (x[1] - 0.3) / (scale(x[0] + x[1]) - scale(x[0]))

    for name, changes, objective, start in (
        ("dividend-barrier", {}, barrier, [1.0]),
        ("dividend-fee", {"fee": 0.3}, paid, [1.0, 2.0]),
    ):
        best = optimize.minimize(objective, start, bounds=[(0, 50)] * len(start), tol=1e-14)
        assert value(name, **model, **changes) == pytest.approx(-best.fun, rel=1e-9)


@pytest.mark.parametrize(
    ("premium", "count"), [(20.5, 1), (21.45, 3), pytest.param(23.0, 1, marks=slow)]
)
def test_dividend_bands_solve_their_equation(premium, count):
    case, x = load_case("dividend-bands", premium=premium), np.linspace(0.3, 24, 12)
    y = np.linspace(0, 1, 801) * x[:, None]

    def v(x):
        return case.reference(0, x.reshape(-1, 1))[0].reshape(x.shape)

    here, slope, _ = slopes(v, x, 1e-4)
    claimed = integrate.simpson(v(x[:, None] - y) * y * np.exp(-y), x=y)
    assert_solves(premium * slope - 10.1 * here + 10 * claimed, 1 - slope, 1e-4)
    assert len(case.reference.levels()) == count


@pytest.mark.parametrize("changes", [{"p_up": 0.7}, {"p_up": 0.0, "proportional": 0.0}])
def test_cash_management_solves_its_equation(changes):
    case = load_case("cash-management", drift=-0.4, fixed=0.2, intensity=2.0, **changes)
    x, z, ends = np.linspace(-3, 3, 25), np.linspace(0, 14, 7001), np.linspace(-1, 1, 4001)

    def v(x):
        return case.reference(0, x.reshape(-1, 1))[0].reshape(x.shape)

    here, slope, bend = slopes(v, x, 1e-3)
    up = integrate.simpson(v(x[:, None] + z) * 3 * np.exp(-3 * z), x=z)
    down = integrate.simpson(v(x[:, None] - z) * 2 * np.exp(-2 * z), x=z)
    jumps = 2 * (changes["p_up"] * up + (1 - changes["p_up"]) * down - here)
    moved = v(ends) + 0.2 + changes.get("proportional", 0.2) * np.abs(ends - x[:, None])
    waiting = -0.4 * slope + 0.125 * bend + jumps - 0.1 * here + x**2
    assert_solves(-waiting, here - moved.min(axis=1), 1e-5)


def test_an_exchange_rate_that_is_never_moved_against_riccati():
    def slope(time, y):
        return [1 - 0.02 * y[0] - 0.25**2 / 0.1 * y[0] ** 2, 0.09 * y[0] - 0.02 * y[1]]

    square, rest = integrate.solve_ivp(slope, (0, 1), [0, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    x, changes = np.array([0, -0.4]), {"u_max": 4.0, "weight": 0.1, "fixed": 100.0}
    assert_meets(known("exchange-rate", x, 9.0, **changes), square * x**2 + rest)


@slow
def test_a_long_exchange_rate_without_a_control_is_cash_management():
    model, x = {"discount": 2.0, "sigma": 0.5, "fixed": 0.05, "proportional": 0.1}, [0, 0.3, -2]
    lasting = model | {"drift": 0.0, "intensity": 0.0}
    found = known("exchange-rate", x, effect=0.0, **model)
    assert_meets(found, value("cash-management", x, **lasting), 1e-8)
    exact = levels("cash-management", **lasting)
    assert levels("exchange-rate", effect=0.0, **model) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    "changes", [{"rate_1": 0.8, "gamma": -2.0}, {"rate_1": 0.001, "gamma": 0.5}]
)
def test_saving_solves_its_equation_and_keeps_the_limit(changes):
    """The second saver seldom loses the higher income, and so borrows to the limit on it too."""
    a, gamma, rates = (
        np.geomspace(0.01, 3, 9),
        changes["gamma"],
        np.array([0.02, changes["rate_1"]]),
    )
    cases = [load_case("consumption-saving", regime=k, limit=0.0, **changes) for k in range(2)]

    def v(a):
        return np.array([case.reference(0, a[:, None])[0][0] for case in cases])

    def slope(a):
        return np.diff(v(np.append(a * (1 - 1e-4), a * (1 + 1e-4))).reshape(2, 2, -1), axis=1)[:, 0]

    here, marginal = v(a), slope(a) / (2e-4 * a)
    c = marginal ** (1 / (gamma - 1))
    flow = c**gamma / gamma + marginal * (np.array([[0.1], [0.2]]) + 0.03 * a - c)
    assert flow + rates[:, None] * (here[::-1] - here) == pytest.approx(0.05 * here, rel=1e-6)
    low, high = v(np.zeros(1))[:, 0]
    assert 0.1**gamma / gamma + 0.02 * (high - low) == pytest.approx(0.05 * low, rel=1e-8)
    assert (cases[0].reference.levels()["target"] == 0) == (gamma > 0)


def test_entry_and_exit_solve_their_equation():
    model = {"mu": -0.01, "sigma": 0.25, "discount": 0.06, "entry_cost": 2.0, "exit_cost": 1.0}
    p = np.geomspace(0.2, 5, 40)
    both = [
        slopes(lambda p, k=k: value("entry-exit", p, regime=k, **model), p, 1e-4) for k in (0, 1)
    ]
    for k, (here, slope, bend) in enumerate(both):
        waiting = -0.01 * p * slope + (0.25 * p) ** 2 / 2 * bend - 0.06 * here + k * (p - 1)
        assert_solves(waiting, both[1 - k][0] - (2 - k) - here, 1e-5)
    # No kink hides between those prices: the slopes meet where the firm switches.
    at = np.array(list(levels("entry-exit", **model).values()))
    for k in (0, 1):
        _, slope, bend = slopes(lambda p, k=k: value("entry-exit", p, regime=k, **model), at, 1e-4)
        assert np.abs(1e-4 * bend / slope).max() < 1e-2


@slow
def test_a_guarantee_with_an_empty_account_and_an_account_with_no_guarantee():
    """The rate is drawn while waiting costs less than the penalty, and the rest at once."""
    years = -np.log(0.85) / 0.04
    annuity = 10 * 0.15 / 0.04 + 0.85 * (80 - 10 * years)
    found = known("gmwb", [[0, 80], [70, 0]], penalty=0.15, r=0.04, fee=0.02)
    assert_meets(found, [annuity, 70 * np.exp(-0.2)], share=2e-4)


@pytest.mark.parametrize("gamma", [-1.0, pytest.param(0.3, marks=slow)])
def test_trades_that_are_almost_free_give_mertons_portfolio(gamma):
    exact = value("merton-portfolio", gamma=gamma, horizon=2.0)
    found = known("transaction-costs", gamma=gamma, horizon=2.0, cost=1e-9)
    assert_meets(found, exact, 1e-8)


@slow
def test_small_costs_against_the_expansion_of_janecek_and_shreve():
    """The wedge's width is of order cost^(1/3), and it lowers the growth by its square."""
    model = {"cost": 1e-4, "intensity": 0.0, "mu": 0.07, "bond": 0.5, "stock": 0.5}
    half = (3 / 8 * 0.25**2 * 2e-4) ** (1 / 3)
    wedge = levels("transaction-costs", **model)
    assert (wedge["sell"] - wedge["buy"]) / 2 == pytest.approx(half, rel=0.02)
    early, late = (value("transaction-costs", t=t, **model) for t in (0.0, 2.0))
    assert 0.04 - np.log(late / early) / 2 == pytest.approx(0.04 * half**2, rel=0.02)


def test_a_stock_that_is_too_dear_to_trade_is_held():
    n, weights = np.polynomial.hermite_e.hermegauss(40)
    counts = np.arange(12)[:, None]
    logs = 0.05 - 0.1 * counts + n * np.sqrt(0.02 + 0.05**2 * counts)
    utilities = -1 / (0.98 * np.exp(0.015) + 0.8 * 0.02 * np.exp(logs))
    exact = stats.poisson.pmf(counts[:, 0], 0.25) @ utilities @ weights / weights.sum()
    assert_meets(known("transaction-costs", [0.98, 0.02], 4.5, cost=0.2, jump_std=0.05), exact)


@given(st.floats(-0.5, 0.5), st.floats(0.0, 1.0))
@settings(max_examples=10)
def test_the_smoothed_step_integrates_from_between_two_nodes(shift, frequency):
    level, nodes = 60 + shift, np.arange(200)

    def bump(x):
        return np.exp(-(((x - 60) / 8) ** 2)) * np.cos(frequency * x)

    exact = integrate.quad(bump, level, 130)[0]
    assert dated.above(level, 200) @ bump(nodes) == pytest.approx(exact, abs=1e-8)


@slow
@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("exchange-rate", currency),
        ("game-put", dated_puts),
        ("regime-put", dated_puts),
        ("transaction-costs", transaction_costs),
    ],
)
def test_an_extrapolated_reference_does_not_depend_on_its_dates(name, module, monkeypatch):
    cases = [intervention_draw(name, number).build() for number in range(6)]
    before = [case.reference(0, case.point[None]) for case in cases]
    monkeypatch.setattr(module, "_DATES", 3 * module._DATES)
    for case, (values, error) in zip(cases, before, strict=True):
        assert 0 < abs(case.reference(0, case.point[None])[0] - values).item() <= error


@slow
@pytest.mark.parametrize("name", INTERVENTIONS)
def test_a_reference_serves_the_states_around_its_own_and_the_horizon(name):
    case = load_case(name)
    states = case.point + case.within * np.linspace(-1, 1, 5)[:, None]
    (values, error), (own, doubt) = (case.reference(0, x) for x in (states, case.point[None]))
    assert abs(values[0, 2] - own.item()) <= error + doubt
    assert error <= {1: 1e-5, 2: 1e-4}[len(case.point)] * np.abs(values).max()
    if case.problem.horizon < np.inf:
        terminal = getattr(case.problem, "problems", [case.problem])[0].coefficients.terminal
        last = case.reference(case.problem.horizon, states)[0][0]
        assert last == pytest.approx(terminal(states) + np.zeros(5))


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("dividend-barrier", {"discount": 0.0}, "discount must be positive"),
        ("dividend-fee", {"fee": 0.0}, "fee must be positive"),
        ("cash-management", {"proportional": -0.1}, "cannot be negative"),
        ("exchange-rate", {"fixed": 0.0}, "fixed must be positive"),
        ("gmwb", {"penalty": 1.5}, "share from 0 to 1"),
        ("transaction-costs", {"bond": -0.1}, "bond cannot be negative"),
        ("regime-put", {"regime": 2}, "no regime 2"),
        ("consumption-saving", {"r": 0.05}, "grows without bound"),
        ("consumption-saving", {"limit": -4.0}, "interest on a debt"),
        ("entry-exit", {"exit_cost": 50.0}, "No firm leaves"),
        ("entry-exit", {"mu": 0.03}, "value is infinite"),
        ("game-put", {"r": 0.0}, "r must be positive"),
        ("bermudan-put", {"dates": 0}, "dates must be positive"),
    ],
)
def test_parameters_outside_a_references_validity_are_refused(name, changes, words):
    with pytest.raises(InputError, match=words):
        load_case(name, **changes)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [("gmwb", {"rate": 0.01}, "too large"), ("bermudan-put", {"sigma": 1e-5}, "spread too far")],
)
def test_a_reference_refuses_what_it_cannot_resolve(name, changes, words):
    with pytest.raises(AccuracyError, match=words):
        known(name, **changes)
