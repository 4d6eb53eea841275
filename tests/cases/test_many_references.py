"""The references of the calls on a maximum and of the switching volatilities, against others."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from levyhjb import AccuracyError, Finite, InputError, load_case, solve
from levyhjb.experiments.montecarlo.constant import best_constant
from levyhjb_cases.best_of import Assets, european, on_meshes
from levyhjb_cases.best_of_bounds import bounds

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")
CRASHING = Assets(0.05, 0.1, 0.2, 0.5, -0.2, 0.1)
slow = pytest.mark.slow


def known(name, tol=1e-4, **changes):
    case = load_case(name, **changes)
    values, error = case.reference(0, case.point[None], tol)
    return values.item(), error


@pytest.mark.parametrize("assets", [CRASHING, Assets(0.0, 0.02, 0.4, 2.0, 0.1, 0.0)])
@pytest.mark.parametrize("x", [[0.1], [-0.1, 0.2]])
def test_a_european_call_by_an_integral_and_on_meshes(assets, x):
    (value,), error = on_meshes(assets, [1.0], np.array([x]), 3e-4)
    assert abs(value - european(assets, 1.0, np.array(x))[0]) <= error <= 3e-4


def test_the_bounds_hold_the_value_on_meshes():
    steps, x = (0.2, 0.5, 0.5), (0.1, -0.05)
    (value,), error = on_meshes(CRASHING, steps, np.array([x]), 1e-4)
    low, high = bounds(CRASHING, steps, x)
    assert low + error < value < high - error
    assert high - low < 0.005 * value
    assert low > 1.02 * european(CRASHING, sum(steps), np.array(x))[0]


@slow
@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold_it_for_drawn_parameters(seed):
    rng = np.random.default_rng(seed)
    assets = Assets(*rng.uniform([0, 0, 0.15, 0, -0.3, 0], [0.1, 0.15, 0.5, 1, 0.1, 0.2]))
    steps, x = (rng.uniform(0.2, 0.6),) * rng.integers(2, 8), tuple(rng.uniform(-0.2, 0.3, 2))
    (value,), error = on_meshes(assets, steps, np.array([x]), 1e-5)
    low, high = bounds(assets, steps, x)
    assert low - error < value < high + error


@slow
@pytest.mark.parametrize("dim", [5, 50])
def test_the_bounds_lie_in_the_published_intervals(dim):
    published, reach = known("max-call", dim=dim)
    value, error = known("max-call-crashes", dim=dim, intensity=0.0)
    assert abs(value - published) + error <= reach


def test_the_published_interval_serves_its_own_parameters_alone():
    assert known("max-call") == pytest.approx((26.156, 0.018))
    assert known("max-call", logarithms=True, dim=50) == pytest.approx((69.7525, 0.1925))
    assert known("max-call", dates=1)[0] == pytest.approx(23.0516, abs=1e-4)
    case = load_case("max-call")
    assert case.reference(3.0, np.array([[90.0, 120, 80, 100, 110]]))[0] == pytest.approx(20)


@pytest.mark.parametrize("logarithms", [False, True])
@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=slow)])
def test_the_bermudan_call_as_stated_has_its_reference(dim, logarithms):
    changes = {"dim": dim, "logarithms": logarithms, "dates": 3}
    case, (value, error) = (own("max-call-crashes", **changes) for own in (load_case, known))
    solution = solve(case.problem, case.at, tol=2e-3 * value)
    assert abs(solution.value - value) <= solution.error + error


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"dates": 200}, "too many dates"),
        ({"dim": 2, "sigma": 1e-3}, "spread too far"),
        ({"intensity": 1e4}, "too many counts"),
        pytest.param({"spot": 10.0, "dates": 2}, "too far apart", marks=slow),
    ],
)
def test_a_reference_out_of_its_range_refuses(changes, error):
    with pytest.raises(AccuracyError, match=error):
        known("max-call-crashes", **changes)


def test_bounds_are_not_simulated_over_a_whole_region():
    with pytest.raises(InputError, match="at most 16"):
        load_case("max-call").reference(0, np.full((17, 5), 90.0))


def test_the_uncertain_call_against_simulation_at_the_top_of_its_band():
    rng, count = np.random.default_rng(0), 200_000
    crashes = rng.poisson(0.5, count)
    common = -0.2 * crashes + 0.1 * np.sqrt(crashes) * rng.standard_normal(count)
    best = 0.2 * rng.standard_normal((count, 10)).max(axis=1) + common
    growth = 0.05 - 0.02 - 0.5 * np.expm1(-0.2 + 0.005)
    paid = np.exp(-0.05) * np.maximum(100 * np.exp(best + growth) - 100, 0)
    assert abs(known("uncertain-max-call", intensity=0.5)[0] - paid.mean()) < 3 * stats.sem(paid)


@slow
@pytest.mark.parametrize(
    ("name", "side", "changes"),
    [
        ("uncertain-max-call", "upper", {"logarithms": True, "intensity": 0.5}),
        ("uncertain-max-call", "lower", {"logarithms": True}),
        ("worst-of-digital", "upper", {}),
        ("butterfly-product", "lower", {}),
    ],
)
def test_a_grid_confirms_the_reference_in_the_plane(name, side, changes):
    changes = {"dim": 2, "side": side, **changes}
    case, (value, error) = load_case(name, **changes), known(name, **changes)
    player = "maximize" if side == "upper" else "minimize"
    band = getattr(case.problem, player)
    corners = Finite(list(product(*zip(band.low, band.high, strict=True))))
    problem = replace(case.problem, **{player: corners})
    solution = solve(problem, case.at, scheme="policy", steps=32)
    assert abs(solution.value - value) <= solution.error + error <= 0.015 * value


def test_the_distance_to_the_nearest_site_solves_its_equation():
    case, rng, t, h = load_case("nearest-site"), np.random.default_rng(0), 0.4, 1e-4
    data, x = case.problem.coefficients, 0.3 * rng.standard_normal((50, 10))

    def v(t, x):
        return case.reference(t, x)[0][0]

    bends = np.array([v(t, x + e) + v(t, x - e) - 2 * v(t, x) for e in h * np.eye(10)]) / h**2
    marks, weights = data.jumps[0].measure.nodes()
    residual = (
        (v(t + h, x) - v(t - h, x)) / (2 * h)
        + np.minimum(0.1**2 * bends, 0.3**2 * bends).sum(axis=0) / 2
        + weights @ [v(t, x + z) - v(t, x) for z in marks]
        + data.reward(t, x, np.full((1, 10), 0.2))
    )
    assert np.abs(residual).max() < 1e-6
    assert 0.1 < (bends > 0).mean() < 0.9  # both ends of the band are used


@slow
@pytest.mark.parametrize("name", ["worst-of-digital", "butterfly-product", "nearest-site"])
def test_switching_is_worth_over_5_percent(name):
    case, (value, _) = load_case(name), known(name)
    gain = value - best_constant(case.problem, case.point, 1024)
    assert gain * (1 if case.problem.maximize else -1) > 0.05 * value


def test_the_strong_gradient_term_against_a_chi_squared_integral():
    def integrand(s):
        return (0.5 + s) ** -50 * stats.chi2.pdf(s, 10)

    mean = integrate.quad(integrand, 0, 200, points=[0.1, 1, 10])[0]
    assert known("strong-gradient")[0] == pytest.approx(-np.log(mean) / 50, abs=1e-9)


@pytest.mark.parametrize("control", [False, True])
def test_both_statements_of_the_gradient_term_have_the_reference(control):
    changes = {"dim": 1, "strength": 2.0, "control": control}
    solution = solve(load_case("strong-gradient", **changes).problem, tol=3e-3)
    assert abs(solution.value - known("strong-gradient", **changes)[0]) <= solution.error
