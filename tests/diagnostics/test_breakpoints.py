"""Coefficients that jump or kink in x, and free boundaries, against exact answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, interpolate, special, stats

from levyhjb import Finite, InputError, Jumps, Problem, measures, solve
from levyhjb.diagnostics.breakpoints import Breakpoints
from levyhjb.experiments.generated.layered import Layers

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")
every_grid = pytest.mark.parametrize(
    ("scheme", "slack"), [("finite-difference", 1), ("policy", 300), ("fahim", 300)]
)
# Just beside a node of many nested meshes, which then all make the same error.
EDGE = -0.0627


def assert_solves(problem, exact, tol, at=0.0, **options):
    solution = solve(problem, at, tol=tol, **options)
    assert abs(solution.value - exact) <= solution.error <= tol
    return solution


def breakpoints(reward):
    problem = Problem(horizon=1, terminal=0, reward=reward)
    found = Breakpoints(problem, np.zeros(1), np.ones(1), np.empty((1, 0)), [0.0, 0.5])
    return found, problem.coefficients.reward


@given(place=st.floats(-20, 20), size=st.floats(1e-2, 1e6), bend=st.sampled_from([-1, 0, 1]))
def test_a_step_or_a_kink_is_found_on_a_smooth_background(place, size, bend):
    found, reward = breakpoints(
        lambda t, x, u: np.sin(x) + size * (bend * np.abs(x - place) if bend else x > place)
    )
    assert found.fixed(reward, [bend]) == pytest.approx([place], abs=1e-5 if bend else 1e-10)
    assert len(found.places(0.0, 0)) == 1


@pytest.mark.parametrize(
    "function",
    [np.exp, np.tanh, np.square, lambda x: np.cos(9 * x), lambda x: np.exp(-(x**2)), np.zeros_like],
)
def test_a_smooth_function_has_none(function):
    assert not breakpoints(lambda t, x, u: function(x))[0].averaged


def test_kinks_on_a_wave_are_not_taken_for_steps():
    found, _ = breakpoints(lambda t, x, u: np.maximum(np.cos(x), 0.3 * np.sin(2 * x + t)))
    assert (len(found.averaged), found.stepped) == (1, [])


@given(width=st.floats(2.1e-3, 0.05))
def test_both_ends_of_a_narrow_band_are_found(width):
    found, _ = breakpoints(lambda t, x, u: 1.0 * ((x > 0.3) & (x < 0.3 + width)))
    assert found.places(0.0, 0) == pytest.approx([0.3, 0.3 + width], abs=1e-10)


def test_a_steep_ramp_is_a_step():
    found, reward = breakpoints(lambda t, x, u: np.clip(1e4 * (x - 0.3), 0, 1))
    assert found.stepped == [reward]


def test_a_place_that_moves_is_followed():
    found, reward = breakpoints(lambda t, x, u: 1.0 * (x > 0.3 * t))
    assert found.moving[reward]
    assert found.places(0.77, 0) == pytest.approx([0.231], abs=1e-7)


@every_grid
def test_a_table_that_ends_beyond_the_mesh_does_not_stop_the_scan(scheme, slack):
    table = interpolate.interp1d([-15, 0.1, 15], [0, 0, 14.9])
    problem = Problem(horizon=1, volatility=0.25, reward=lambda t, x, u: table(x), terminal=0)
    exact = integrate.quad(time_above, 0.1, 3, (0.25, 0))[0]
    assert_solves(problem, exact, 1e-6 * slack, scheme=scheme)


def two_layers(**changes):
    """A put on a diffusion with one coefficient that jumps at EDGE, and its value."""
    data = {"volatility": 0.25, "drift": 0.03, "discount": 0.05, "reward": 0.0} | changes
    arrays = {name: np.broadcast_to(own, 2)[[0, 1, 1]] for name, own in data.items()}
    slope = np.array([-1.0, -1.0, 0.0])
    layers = Layers(np.array([EDGE, 0.2]), **arrays, height=-0.2 * slope, slope=slope)
    for name, own in changes.items():
        data[name] = lambda t, x, u, own=own: np.where(x < EDGE, *own)
    return Problem(horizon=1, terminal=layers.terminal, **data), layers.value(1.0, 0.0)


@every_grid
@pytest.mark.parametrize(
    "changes",
    [
        {"reward": (0, 1)},
        {"discount": (2, 0)},
        {"drift": (0.3, -0.1)},
        {"volatility": (0.25, 0.35)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_step_in_a_coefficient(changes, scheme, slack):
    assert_solves(*two_layers(**changes), 2e-6 * slack, scheme=scheme)


@every_grid
def test_a_step_in_the_intensity(scheme, slack):
    """A jump leads so far up that the put is worthless, so its intensity acts as a discount."""
    problem, exact = two_layers(discount=(1.05, 0.05))
    away = Jumps(measures.PointMasses([4], [1]), None, lambda t, x, u: 1.0 * (x < EDGE), "none")
    problem = Problem(
        horizon=1, terminal=problem.terminal, volatility=0.25, drift=0.03, discount=0.05, jumps=away
    )
    assert_solves(problem, exact, 2e-6 * slack, scheme=scheme)


@pytest.mark.parametrize("scheme", ["finite-difference", "policy", "fahim"])
def test_a_step_in_the_size_of_jumps(scheme):
    problem, exact = two_layers(discount=(1.05, 0.05))
    away = Jumps(measures.PointMasses([4], [1]), lambda t, x, u, z: z * (x < EDGE), 1, "none")
    problem = Problem(
        horizon=1, terminal=problem.terminal, volatility=0.25, drift=0.03, discount=0.05, jumps=away
    )
    assert_solves(problem, exact, 1e-2, scheme=scheme)


def time_above(level, deviation=0.25, drift=0.03):
    def chance(t):
        return special.ndtr((drift * t - level) / (deviation * t**0.5))

    return integrate.quad(chance, 0, 1, epsabs=1e-12)[0]


@pytest.mark.parametrize("width", [0, 1e-6, 1e-4, 1e-3])
def test_auto_turns_to_finite_differences_at_a_step_even_if_it_is_smoothed(width):
    edge = np.log(0.9)

    def chance(t):
        return stats.norm.sf(edge, 0.03 * t, np.hypot(0.25 * t**0.5, width))

    def reward(t, x, u):
        return stats.norm.cdf(x, edge, width) if width else 1.0 * (x > edge)

    problem = Problem(horizon=1, terminal=0, drift=0.03, volatility=0.25, reward=reward)
    solution = assert_solves(problem, integrate.quad(chance, 0, 1, epsabs=1e-12)[0], 1e-5)
    assert "reward jumps in x" in solution.reason


@every_grid
def test_a_corridor_whose_two_misplacements_cancel_between_meshes(scheme, slack):
    problem = Problem(
        horizon=1,
        terminal=0,
        drift=0.03,
        volatility=0.25,
        reward=lambda t, x, u: 1.0 * (np.abs(x - 0.0313) < 0.0627),
    )
    assert_solves(problem, time_above(-0.0314) - time_above(0.094), 1e-5 * slack, scheme=scheme)


@pytest.mark.parametrize("killing", [1e3, 1e6, 1e12])
def test_a_huge_discount_is_not_taken_for_a_hard_barrier(killing):
    assert_solves(*two_layers(discount=(killing, 0.05)), 1e-6)


@pytest.mark.slow
def test_the_policy_scheme_does_not_extrapolate_to_a_hard_barrier():
    problem, exact = two_layers(discount=(1e4, 0.05))
    assert_solves(problem, exact, 3e-3, scheme="policy")


def test_a_step_with_a_control_at_each_node():
    """Only the upper layer's drift is a choice, and a put prefers the lowest."""
    problem, exact = two_layers(drift=(0.3, -0.1))
    problem = Problem(
        horizon=1,
        terminal=problem.terminal,
        maximize=Finite([-0.1, 0.2]),
        drift=lambda t, x, u: np.where(x < EDGE, 0.3, u),
        volatility=0.25,
        discount=0.05,
    )
    assert_solves(problem, exact, 1e-5)


@pytest.mark.parametrize("scheme", ["policy", "finite-difference"])
@pytest.mark.parametrize("normal", [(1, 0), (0.5, 0.5)])
def test_a_step_in_the_plane(normal, scheme):
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=0.25,
        reward=lambda t, x, u: 1.0 * (x @ normal > EDGE),
        terminal=0,
    )
    exact = time_above(EDGE, 0.25 * np.hypot(*normal), 0)
    assert_solves(problem, exact, 5e-3, [0, 0], scheme=scheme)


@pytest.mark.parametrize("normal", [(1, 0), (0.5, 0.5)])
def test_a_digital_in_the_plane_is_not_misplaced_by_its_projection(normal):
    problem = Problem(
        horizon=1, dimension=2, volatility=0.25, terminal=lambda x: 1.0 * (x @ normal > EDGE)
    )
    assert_solves(problem, stats.norm.sf(EDGE, 0, 0.25 * np.hypot(*normal)), 1e-4, [0, 0])


def long_option(payoff, horizon=150):
    return Problem(
        horizon=horizon,
        terminal=payoff,
        obstacle=lambda t, x: payoff(x),
        discount=0.08,
        drift=lambda t, x, u: 0.08 * x,
        volatility=lambda t, x, u: 0.2 * x,
    )


@pytest.mark.parametrize("spot", [100, 81, 117])
def test_a_free_boundary_that_stands_still(spot):
    problem = long_option(lambda x: np.maximum(100 - x, 0))
    assert_solves(problem, 20 * (spot / 80) ** -4, 1e-3, spot, scheme="finite-difference")


@pytest.mark.parametrize("scheme", ["policy", "fahim"])
def test_a_state_at_which_only_long_steps_stop(scheme):
    """Stopping at step times moves the boundary past 82.5, where all levels then agree."""

    def put(x):
        return np.maximum(100 - np.exp(x), 0)

    problem = Problem(
        horizon=150,
        terminal=put,
        obstacle=lambda t, x: put(x),
        discount=0.08,
        drift=0.06,
        volatility=0.2,
    )
    assert_solves(problem, 20 * (82.5 / 80) ** -4, 0.1, np.log(82.5), scheme=scheme)


@pytest.mark.parametrize(
    ("payoff", "exact"),
    [
        (lambda x: np.clip(100 - x, 0, 12.3), 12.3 * 0.877**4),
        (lambda x: 1.0 * (x < 87.7), 0.877**4),
    ],
    ids=["cap", "digital"],
)
def test_an_obstacle_that_is_met_at_its_kink_or_step(payoff, exact):
    assert_solves(long_option(payoff, 200), exact, 1e-5, 100)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_negative_discount_with_few_steps(dimension):
    problem = Problem(
        horizon=1,
        dimension=dimension,
        discount=-1,
        volatility=0.2,
        terminal=lambda x: np.cos(x.sum(axis=-1)),
    )
    with pytest.raises(InputError, match=r"discount of -1 .* at least 2 steps"):
        solve(problem, steps=1, scheme="finite-difference")
    solution = solve(problem, steps=2, scheme="finite-difference")
    assert solution.error / 2 < abs(solution.value - np.exp(1 - 0.02 * dimension)) <= solution.error


def test_a_volatility_table_may_end_soon_after_the_mesh():
    """Finite differences look at the volatility beyond their mesh, to choose its stretch."""
    table = interpolate.interp1d([-4.5, 4.5], [0.25, 0.25])
    problem = Problem(horizon=1, volatility=lambda t, x, u: table(x), terminal=np.cos)
    solution = solve(problem, scheme="finite-difference", tol=1e-4)
    assert abs(solution.value - np.exp(-(0.25**2) / 2)) <= solution.error
