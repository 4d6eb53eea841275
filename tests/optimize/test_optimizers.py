"""The contract of `optimize.base.Optimizer`, against exact answers; and what sets each apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from levyhjb import AccuracyError, Box, Finite, Interval, Problem
from levyhjb.optimize import coordinates, exhaustive, newton
from levyhjb.optimize.mesh import ControlMesh

TOLERANCE = 1e-9
STATES = np.linspace(-0.4, 1.4, 10)

every_optimizer = pytest.mark.parametrize(
    "search",
    [newton.search, exhaustive.search, coordinates.search],
    ids=["newton", "exhaustive", "coordinates"],
)


def mesh(**players):
    return ControlMesh.of(Problem(horizon=1, terminal=0.0, **players))


def attained(search, controls, objective):
    """The optimum, which its controls must attain."""
    values, chosen = search(controls, objective, TOLERANCE)
    assert objective(chosen()[None])[0] == pytest.approx(values, abs=10 * TOLERANCE)
    return values, chosen()


@every_optimizer
def test_a_finite_set_is_searched_in_full(search):
    options = np.random.default_rng(0).normal(size=(40, 2))
    values, _ = attained(
        search, mesh(maximize=Finite(options)), lambda u: np.sin(9 * u[..., 0] * STATES) + u[..., 1]
    )
    assert values == pytest.approx((np.sin(9 * options[:, :1] * STATES) + options[:, 1:]).max(0))


@every_optimizer
def test_an_optimum_inside_an_interval_or_at_its_ends(search):
    values, controls = attained(
        search, mesh(minimize=Interval(0, 1)), lambda u: np.cosh(3 * (u[..., 0] - STATES))
    )
    nearest = np.clip(STATES, 0, 1)
    assert values == pytest.approx(np.cosh(3 * (nearest - STATES)), abs=1e-7)
    assert controls[:, 0] == pytest.approx(nearest, abs=1e-3)


@every_optimizer
@given(centre=st.tuples(*[st.floats(-0.3, 1.3)] * 2), coupling=st.floats(-0.95, 0.95))
def test_a_box_leaves_no_floor(search, centre, coupling):
    def cost(u):
        a, b = np.moveaxis(u - centre, -1, 0)
        return np.sqrt(1 + a * a + 2 * coupling * a * b + b * b)

    (found,), _ = attained(search, mesh(minimize=Box([0, 0], [1, 1])), cost)
    line = np.linspace(0, 1, 601)
    brute = cost(np.stack(np.meshgrid(line, line), axis=-1)).min()
    assert brute - 2e-6 <= found <= brute + 10 * TOLERANCE


@every_optimizer
@pytest.mark.parametrize(("order", "value"), [("inf-sup", 1), ("sup-inf", 0)])
def test_the_order_of_a_game_without_a_saddle_point(search, order, value):
    game = mesh(minimize=Finite([0, 1]), maximize=Finite([0, 1]), order=order)
    values, _ = attained(search, game, lambda u: np.abs(u[..., 0] - u[..., 1]) + STATES)
    assert values == pytest.approx(value + STATES)


@every_optimizer
def test_the_saddle_point_of_a_game(search):
    def payoff(u):
        return u[..., 0] ** 2 - u[..., 1] ** 2 + u[..., 0] * (u[..., 1] - STATES)

    game = mesh(minimize=Interval(-2, 2), maximize=Interval(-2, 2))
    assert attained(search, game, payoff)[0] == pytest.approx(-(STATES**2) / 5, abs=1e-7)


def test_the_exhaustive_search_finds_a_deeper_basin_between_the_nodes():
    def cost(u):
        return np.minimum((u[..., 0] - 0.25) ** 2, 30 * (u[..., 0] - 0.78) ** 2 - 0.01)

    interval = mesh(minimize=Interval(0, 1))
    assert cost(interval.controls).min() == 0
    assert attained(exhaustive.search, interval, cost)[0] == pytest.approx(-0.01, abs=1e-8)


@pytest.mark.parametrize("d", [10, 100])
def test_controls_that_separate_cost_a_multiple_of_d(d):
    bends, calls = np.random.default_rng(0).normal(size=(7, d)), []

    def objective(controls):
        calls.append(len(controls))
        return (controls**2 * bends).sum(axis=-1)

    best = coordinates.search(mesh(maximize=Box([1] * d, [2] * d)), objective, TOLERANCE)
    assert best.controls() == pytest.approx(np.where(bends > 0, 2, 1))
    assert sum(calls) <= 2 * d + 4


def test_coupled_unbounded_controls_reach_their_joint_optimum():
    matrix, slopes = np.eye(4) + 0.3, np.random.default_rng(0).normal(size=(6, 4))
    space = mesh(minimize=Box([-np.inf] * 4, [np.inf] * 4))
    best = coordinates.search(space, lambda u: ((u @ matrix / 2 - slopes) * u).sum(-1), TOLERANCE)
    assert best.controls() == pytest.approx(slopes @ np.linalg.inv(matrix), abs=1e-3)


def test_an_objective_with_no_bound_is_refused():
    with pytest.raises(AccuracyError, match="without bound"):
        coordinates.search(mesh(maximize=Interval(0, np.inf)), lambda u: u[..., 0], TOLERANCE)
