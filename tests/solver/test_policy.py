"""Where to act, where to go and when to switch: as numbers, in pictures and in files."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import brentq

from levyhjb import (
    Finite,
    Impulse,
    InputError,
    Problem,
    Regimes,
    Singular,
    Solution,
    load_case,
    solve,
)
from policy_readers import kinds, reloaded, version

DATA, STRIKE = Path(__file__).parents[1] / "data", np.log(100)
# The actions from low to high, the levels between them, and the destinations: all in closed form.
POLICIES = {
    "dividend-fee": ("wait impulse", [8.5305], [2.5855]),
    "dividend-bands": ("singular wait singular", [1.80302, 10.2161], [0, 10.2161]),
    "cash-management": ("impulse wait impulse", [-1.1048, 1.0856], [-0.1317, 0.0675]),
    "entry-exit": ("wait switch", [1.466679], [1]),
    "perpetual-kou-put": ("stop wait", [np.log(71.89617)], []),
}


@pytest.fixture(autouse=True)
def figures_closed():
    yield
    pyplot.close("all")


@cache
def solved(name, tol=1e-3):
    case = load_case(name)
    return solve(case.problem, case.at, tol=tol)


def payoff(x):
    return np.maximum(100 - np.exp(x), 0)


def put(**changes):
    market = {"horizon": 1, "volatility": 0.3, "drift": 0.005, "discount": 0.05, "terminal": payoff}
    return Problem(**{**market, "obstacle": lambda t, x: payoff(x), **changes})


@pytest.mark.parametrize("name", POLICIES)
def test_the_policy_has_the_exact_levels_and_survives_a_file(name, tmp_path):
    solution, (actions, levels, destinations) = solved(name), POLICIES[name]
    policy, loaded = solution.policy(), reloaded(solution, tmp_path)
    assert kinds(policy) == actions
    assert (policy[0].low, policy[-1].high) == solution.region
    assert [own.high for own in policy[:-1]] == pytest.approx(levels, rel=0.01)
    found = [own.to for own in policy if own.to is not None]
    assert found == pytest.approx(destinations, rel=0.01, abs=2e-3)
    for below, above, level in zip(policy, policy[1:], levels, strict=False):
        assert abs(below.high - level) < min(below.error, above.error) + 5e-5 < 0.03 * abs(level)
    assert list(map(vars, loaded.policy())) == list(map(vars, policy))
    assert version(tmp_path) == (3 if name == "perpetual-kou-put" else 4)
    x = np.linspace(*solution.region, 41)
    before, after = solution.action(0, x), loaded.action(0, x)
    assert after.kind.tolist() == before.kind.tolist()
    assert after.to == pytest.approx(before.to, abs=1e-3)
    assert loaded(0, x) == pytest.approx(solution(0, x), abs=solution.error)


def test_an_action_at_one_state_and_at_several():
    solution = solved("dividend-bands")
    one, several = solution.action(0, 20.0), solution.action(0, [[1.0, 5.0, 20.0]])
    assert (one.kind, one.to, one.regime) == ("singular", solution.policy()[-1].low, 0)
    assert several.kind.tolist() == [["singular", "wait", "singular"]]
    assert several.to.tolist() == [[0, 5, one.to]]
    assert several.intervention.tolist() == [[0, -1, 0]]
    with pytest.raises(InputError, match="outside"):
        solution.action(0, -1.0)


def test_a_level_far_from_at_in_the_plane_is_known_to_be_vague():
    """Irreversible investment: capital is added up to 0.223672 times the demand."""
    firm = Problem(
        horizon=np.inf,
        dimension=2,
        drift=lambda t, x, u: x * [-0.05, 0.01],
        volatility=lambda t, x, u: [0, 0.2 * x[..., 1]],
        discount=0.1,
        reward=lambda t, x, u: 0.4 * np.sqrt(x[..., 0] * x[..., 1]),
        interventions=[Singular([1, 0], -2.5)],
    )
    investing = solve(firm, [1, 1], tol=3.3e-3).policy()[0]
    assert abs(investing.high - 0.223672) < investing.error < 0.1


@pytest.mark.parametrize("scheme", ["auto", "policy"])
def test_the_errors_of_levels_hold_between_steps(scheme):
    case = load_case("regime-put")
    solution = solve(case.problem, case.at, regime=case.regime, tol=1e-2, scheme=scheme)
    for left in 1.0, 0.63, 0.2:
        exact = load_case("regime-put", horizon=left * solution.horizon).reference.levels()
        stopping = solution.policy((1 - left) * solution.horizon)[0]
        assert abs(stopping.high - exact["exercise"]) < stopping.error < 0.15


def test_noise_far_out_of_the_money_is_no_reason_to_stop_on_a_date():
    bermudan = put(
        drift=lambda t, x, u: 0.05 * x,
        volatility=lambda t, x, u: 0.2 * x,
        terminal=lambda x: np.maximum(100 - x, 0),
        obstacle=lambda t, x: np.maximum(100 - x, 0),
        stopping_times=[0.25, 0.5, 0.75],
    )
    solution = solve(bermudan, 100.0, tol=1e-3)
    assert kinds(solution.policy(0.5)) == "stop wait"
    assert set(solution.action(0.5, np.linspace(90, solution.region[1], 200)).kind) == {"wait"}


def test_another_regime_needs_no_solve_and_survives_a_file(tmp_path):
    idle = solved("entry-exit")
    active = idle.in_regime(1)
    assert abs(active.value - 7.682050) < active.error
    assert active.problem is idle.regimes.problems[1]
    assert active.in_regime(0).value == pytest.approx(idle.value, abs=1e-9)
    assert (active.action(0, 0.5).regime, active.action(0, 2.0).regime) == (0, 1)
    assert active.policy()[0].high == pytest.approx(0.765732, rel=0.01)
    loaded = reloaded(reloaded(active, tmp_path), tmp_path)
    assert (loaded.regime, loaded.value) == (1, active.value)
    assert loaded.in_regime(0)(0, 1.2) == pytest.approx(idle(0, 1.2), abs=idle.error)
    assert repr(loaded.in_regime(0).policy()) == repr(idle.policy())
    for solution, regime in (idle, 2), (loaded, -1), (solved("dividend-fee"), 1), (idle, 0.5):
        with pytest.raises(InputError, match="regime"):
            solution.in_regime(regime)


@pytest.mark.parametrize("scheme", ["auto", "finite-difference"])
def test_a_plain_obstacle_has_a_policy_and_keeps_its_format(scheme, tmp_path):
    solution = solve(put(), STRIKE, tol=1e-2, scheme=scheme)
    loaded = reloaded(solution, tmp_path, times=[0, 0.5])
    assert version(tmp_path) == 1
    for own in solution, loaded:
        assert kinds(own.policy(0.5)) == "stop wait"
        assert [own.policy(0.5)[0].high] == solution.boundary(0.5) == own.boundary(0.5)
        assert abs(own.policy()[0].high - np.log(69.128)) < own.policy()[0].error < 0.1
        assert own.action(0, [4.1, STRIKE, 5.1]).kind.tolist() == ["stop", "wait", "wait"]
    assert kinds(solution.policy(1)) == "wait"


def test_stopping_times_bind_on_their_dates_alone(tmp_path):
    solution = solve(put(stopping_times=[0.3, 1], terminal=0.0), STRIKE, tol=3e-2)
    for own in solution, reloaded(solution, tmp_path):
        assert [kinds(own.policy(t)) for t in (0, 0.3, 1)] == ["wait", "stop wait", "stop wait"]
        assert not len(own.boundary(0))
        assert own.boundary(1) == pytest.approx([STRIKE])
        assert own(1, [4.5, 4.7]) == pytest.approx(payoff(np.array([4.5, 4.7])), abs=1e-6)
        assert own(0.3, own.boundary(0.3)) == pytest.approx(payoff(own.boundary(0.3)), abs=3e-2)
    assert [panel.get_title() for panel in own.plot().axes] == ["Value", "Policy"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["auto", "policy"])
def test_an_impulse_is_taken_at_the_horizon(scheme):
    reset = Impulse(Finite([0.0]), 0.0, 0.5, by="minimizer")
    problem = Problem(horizon=0.5, volatility=0.5, terminal=np.square, interventions=reset)
    solution = solve(problem, within=0.9, tol=1e-2, scheme=scheme)
    assert solution(0.5, [0.3, 1.0]) == pytest.approx([0.09, 0.5], abs=1e-3)
    assert kinds(solution.policy(0.5)) == "impulse wait impulse"
    assert solution.policy(0.5)[2].low == pytest.approx(np.sqrt(0.5), abs=0.05)


def test_without_an_intervention_one_waits_and_an_unknown_policy_is_refused(tmp_path):
    european = solve(put(obstacle=None), STRIKE, tol=1e-2)
    assert kinds(european.policy()) == kinds(reloaded(european, tmp_path).policy()) == "wait"
    with pytest.raises(InputError, match="needs an obstacle"):
        solved("dividend-fee").boundary(0)
    with pytest.raises(InputError, match="holds no policy"):
        Solution.load(DATA / "solution-v1.npz").policy()


def test_the_file_of_format_version_4_still_opens():
    loaded = Solution.load(DATA / "solution-v4.npz")
    assert loaded.in_regime(1)(0, 1.0) == pytest.approx(7.682050, abs=1e-3)
    assert loaded.policy()[1].low == pytest.approx(1.466679, rel=1e-3)
    assert loaded.policy()[1].error == np.inf
    assert loaded.in_regime(1).action(0, 0.7).regime == 0


@pytest.mark.parametrize("errors", [[0.1], [0.1, np.nan], [-0.1, 0.1]])
def test_a_file_with_impossible_errors_is_refused(errors, tmp_path):
    np.savez(tmp_path / "v.npz", **np.load(DATA / "solution-v4.npz"), **{"0/errors": errors})
    with pytest.raises(InputError, match="damaged"):
        Solution.load(tmp_path / "v.npz")


@pytest.mark.parametrize("member", ["1/value", "0/bands", "1/nodes", "0/destinations"])
def test_a_file_whose_tables_do_not_fit_is_refused(member, tmp_path):
    members = dict(np.load(DATA / "solution-v4.npz"))
    np.savez(tmp_path / "v.npz", **members | {member: members[member][1:]})
    with pytest.raises(InputError, match="damaged"):
        Solution.load(tmp_path / "v.npz")


@pytest.mark.parametrize(
    ("name", "legend"),
    [
        ("cash-management", ["impulse", "destination"]),
        ("dividend-bands", ["singular"]),
        ("entry-exit", ["switch to regime 0", "switch to regime 1"]),
    ],
)
def test_the_picture_holds_the_levels_and_is_the_same_once_loaded(name, legend, tmp_path):
    figure, again = solved(name).plot(), reloaded(solved(name), tmp_path).plot()
    (low, high), levels = figure.axes[0].get_xlim(), POLICIES[name][1]
    assert low < min(levels) <= max(levels) < high
    assert [text.get_text() for text in figure.legends[0].texts] == legend
    assert len(figure.axes) == len(again.axes)
    for first, second in zip(figure.axes[0].lines, again.axes[0].lines, strict=True):
        assert first.get_xydata() == pytest.approx(second.get_xydata(), abs=1e-3)


@pytest.mark.slow
def test_greeks_of_another_regime_and_where_one_acts():
    """The idle firm is worth A·P^β, and at a dividend the slope is one."""
    beta, idle = (1 + np.sqrt(21)) / 2, solved("entry-exit").in_regime(1).in_regime(0)
    greeks = idle.greeks()
    assert abs(greeks.gradient.value - beta * 6.363777) < greeks.gradient.error < 0.1
    case = load_case("dividend-barrier")
    steered = replace(case.problem, maximize=Finite([1.4, 1.5]), drift=lambda t, x, u: u)
    greeks = solve(steered, 8.0, tol=1e-2).greeks()
    assert abs(greeks.gradient.value - 1) < greeks.gradient.error < 0.1
    assert greeks.control.error == np.inf


@pytest.mark.slow
def test_greeks_bracket_the_holders_boundary_in_a_game():
    solution, exact = solved("perpetual-game-put"), game_put_boundary()
    assert kinds(solution.policy()) == "stop wait cancel wait"
    assert solution.policy()[2].low == pytest.approx(STRIKE, abs=1e-3)
    found = solution.greeks().boundary
    assert np.abs(found.value - exact) < found.error < 0.05


def game_put_boundary():
    """Between the boundary and the strike v = A·S + B·S^−γ, with a smooth fit, and v(K) = 10."""
    gamma = 2 * 0.06 / 0.4**2

    def at_strike(s):
        return (100 * gamma / (1 + gamma) - s) * 100 / s + 100 / (1 + gamma) * (100 / s) ** -gamma

    return np.log(brentq(lambda s: at_strike(s) - 10, 43, 99))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["finite-difference", "policy"])
def test_regimes_over_time_are_drawn_and_stored(scheme, tmp_path):
    system = Regimes([put(), put(volatility=0.15)], rates=[[-1, 1], [2, -2]])
    solution = solve(system, STRIKE, regime=1, tol=2e-2, scheme=scheme)
    loaded = reloaded(solution, tmp_path)
    for own in solution, loaded:
        assert own.in_regime(0).policy(0.5)[0].high < own.policy(0.5)[0].high < STRIKE
        titles = {panel.get_title() for panel in own.plot().axes}
        assert titles >= {"Value", "Policy in regime 0", "Policy in regime 1"}
    x = np.linspace(4.2, 4.9, 30)
    assert loaded.in_regime(0)(0.5, x) == pytest.approx(solution.in_regime(0)(0.5, x), abs=2e-2)
