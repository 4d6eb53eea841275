"""Problems with exact answers, on each of which a method fails without one of its safeguards.

A safeguard that only saves work is held by a budget, which is counted and not timed.
"""

import numpy as np
import pytest
from scipy import integrate, special
from scipy.stats import norm, ortho_group, poisson

from levyhjb import Fahim, Finite, Jumps, MonteCarlo, Problem, load_case, measures, solve
from levyhjb.experiments.coverage import attempt
from levyhjb.experiments.generated import generate
from levyhjb.methods.grid.discretisation import GridResolution
from levyhjb.methods.grid.method import GridMethod
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.paths import move
from levyhjb.reference import finite_differences
from levyhjb.solver.on_grid import grid_scales

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")

TURN = ortho_group.rvs(6, random_state=1)


def call(mean, deviation):
    """E[X⁺] for a normal X."""
    return mean * norm.cdf(mean / deviation) + deviation * norm.pdf(mean / deviation)


def covers(problem, exact, most=np.inf, at=0.0, **options):
    solution = solve(problem, at, **options)
    assert abs(solution.value - exact) <= solution.error <= most
    return solution


def engine(paths):
    return MonteCarlo(paths=paths, replicates=3)


@pytest.mark.parametrize("scheme", ["policy", "fahim"])
def test_steps_do_not_leap_the_ripples_of_a_reward(scheme):
    """Longer steps give exactly h times the reward at the start, which extrapolates to zero."""
    problem = Problem(horizon=1, volatility=0.4, reward=lambda t, x, u: np.cos(125 * x), terminal=0)
    covers(problem, 1 / 1250, scheme=scheme, tol=1e-3)


def test_steps_do_not_leap_the_bends_of_a_controlled_payoff():
    case = load_case("uncertain-butterfly", spot=108, sigma_min=0.1, sigma_max=0.45, horizon=2)
    exact = case.reference(0.0, case.point[None], 1e-5)[0].item()
    covers(case.problem, exact, at=case.at, scheme="policy", tol=3e-4)


def test_a_volatility_that_jumps_leaves_half_the_order():
    row = attempt(10, "policy", 100)
    assert row["error"] <= row["estimate"]


@pytest.mark.parametrize("tol", [3e-5, 1e-5])
def test_a_kink_along_an_axis_is_tried_on_shifted_lattices(tol):
    made = generate(7)
    covers(made.problem, made.exact, at=made.at, tol=tol)


def test_the_tilt_does_not_magnify_the_flat_side_of_a_payoff():
    problem = Problem(horizon=4, volatility=1, drift=-0.5, terminal=lambda x: np.exp(x) + 1)
    covers(problem, 2, scheme="policy", tol=1e-3)


def test_the_reference_diffusion_of_far_nodes_does_not_blur_the_plane():
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=lambda t, x, u: 0.2 * x,
        terminal=lambda x: np.maximum(x[..., 0] - x[..., 1], 0),
    )
    exact = 2 * norm.cdf(0.1 * np.sqrt(2)) - 1
    assert covers(problem, exact, at=[1, 1], scheme="fahim", tol=3e-3).steps <= 32


def test_the_reference_process_has_diffusion_to_damp_a_controlled_drift():
    problem = Problem(
        horizon=1,
        maximize=Finite([-1, 1]),
        drift=lambda t, x, u: u,
        volatility=0.02,
        terminal=lambda x: x,
    )
    assert covers(problem, 1, scheme="fahim", tol=1e-3).steps <= 256


@pytest.mark.parametrize("scheme", ["finite-difference", "auto"])
def test_a_reward_on_which_only_rare_jumps_land(scheme):
    problem = Problem(
        horizon=1,
        volatility=0.05,
        jumps=Jumps(measures.Normal(0.02, 0, 1), compensate="none"),
        reward=lambda t, x, u: norm.pdf(x, 3, 0.1) / 4,
        terminal=0.0,
    )

    def mean(t):
        counts = np.arange(8)
        return poisson.pmf(counts, 0.02 * t) @ norm.pdf(3, 0, np.sqrt(0.01 + t / 400 + counts)) / 4

    covers(problem, integrate.quad(mean, 0, 1)[0], scheme=scheme, tol=3e-6)


def within_budget(problem, at, exact, tol, budget):
    result = finite_differences(problem, at, tol, budget=budget)
    assert abs(result.values.item() - exact) <= result.error <= tol


def test_a_state_that_moves_only_through_another_gets_its_own_scale():
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=[0.01, 0],
        drift=lambda t, x, u: [0, x[..., 0]],
        terminal=lambda x: np.maximum(x[..., 1], 0),
    )
    within_budget(problem, [0, 0], call(0, 0.01 / np.sqrt(3)), 3e-5, 1e7)


def test_a_growing_payoff_is_summed_in_shells_in_the_plane():
    measure = measures.DoubleExponential(1, 0.5, 2.5, 3)
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=0.3,
        jumps=Jumps(measure, lambda t, x, u, z: z * [1, 0], compensate="none"),
        terminal=lambda x: np.exp(x[..., 0]),
    )
    within_budget(problem, [0, 0], np.exp(0.045 + 5 / 6 + 3 / 8 - 1), 1e-2, 1e8)


@pytest.mark.slow
def test_the_plane_is_not_graded_where_long_jumps_land_on_waves():
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=0.2,
        jumps=Jumps(measures.Stable(0.8, 0.1), lambda t, x, u, z: z * [1, 0]),
        terminal=lambda x: np.cos(3 * x[..., 0]),
    )
    exact = np.exp(-0.18 + 0.2 * special.gamma(-0.8) * np.cos(0.4 * np.pi) * 3**0.8)
    within_budget(problem, [0, 0], exact, 3e-3, 3e7)


def test_the_axes_of_a_turned_sum_are_found():
    problem = Problem(
        horizon=1, dimension=6, volatility=1, terminal=lambda x: np.cos(2 * x @ TURN).sum(axis=-1)
    )
    covers(problem, 6 * np.exp(-2), 5e-3, engine=engine(4096))


@pytest.mark.slow
def test_the_ridges_of_a_sum_of_kinks_are_found():
    shifts = np.array([-0.3, 0, 0.2])
    problem = Problem(
        horizon=1,
        dimension=6,
        volatility=1,
        terminal=lambda x: np.maximum(x @ TURN[:, :3] + shifts, 0).sum(axis=-1),
    )
    covers(problem, call(shifts, 1).sum(), 1e-3, engine=engine(4096))


def test_a_few_thousand_tilted_paths_measure_one_jump_in_a_million():
    jumps = Jumps(measures.Normal(1, 0, 1), compensate="none")
    context = RegressionContext.of(
        Problem(horizon=1, jumps=jumps, terminal=np.exp), Fahim(), np.zeros(1), 0
    )
    (rule,), start, rng = context.fine(1), np.zeros((4096, 1)), np.random.default_rng(0)
    (drawn,) = move(context, [(rule, rule)], 0, 1, start, start[:, :0], rng, tilted=True).arrivals
    chance = drawn.likelihood[drawn.owners] @ (drawn.sizes[:, 0] > 4.75) / len(start)
    assert chance == pytest.approx(rule.large.weights @ (rule.large.marks[:, 0] > 4.75), rel=0.5)


def test_a_payoff_that_no_path_reaches_is_in_the_bar():
    problem = Problem(horizon=1, volatility=1, terminal=lambda x: np.maximum(x - 4.8, 0))
    covers(problem, call(-4.8, 1), engine=engine(1024))


def test_the_typical_move_counts_jumps_that_come_less_than_once():
    problem = Problem(
        horizon=1,
        dimension=2,
        volatility=1e-3,
        jumps=Jumps(measures.Normal(0.3, 0, 1), lambda t, x, u, z: z * [1, 1], compensate="none"),
        terminal=lambda x: np.cos(x[..., 0]),
    )
    covers(problem, np.exp(0.3 * np.expm1(-0.5) - 5e-7), 1e-2, engine=engine(1024))


@pytest.mark.parametrize("change", [{"domain": 1}, {"shift": 1 / 3}, {"shift": -1 / 3}])
def test_the_reference_process_does_not_move_with_the_lattice(change):
    case = load_case("reverting-portfolio")
    method = GridMethod(grid_scales(case.problem, case.point[None]), Fahim())
    own = GridResolution(16, -1, plain=True)
    moved = method.values(own._replace(**change))[0]
    assert moved == pytest.approx(method.values(own)[0], abs=5e-6)


@pytest.mark.parametrize("rate", [3, 5])
def test_the_mesh_follows_a_steep_terminal_value_however_large_the_discount(rate):
    data = {"discount": rate**2 / 2, "terminal": lambda x: np.exp(rate * x)}
    covers(Problem(horizon=1, volatility=1, **data), 1, 1e-3, tol=1e-3, scheme="finite-difference")


def test_a_game_on_which_policy_iteration_cycles():
    """The Hamiltonian is clip(1000·(0.1 − v), −1, 1), and Newton's steps leap its steep part."""
    problem = Problem(
        horizon=1,
        volatility=0.3,
        minimize=Finite([0, 1]),
        maximize=Finite([0, 1]),
        discount=lambda t, x, u: 1000 * u[..., 0] * u[..., 1],
        reward=lambda t, x, u: np.where(u[..., 0] == 0, 1, np.where(u[..., 1] == 0, -1, 100)),
        terminal=lambda x: 0.3 * np.cos(x),
    )
    covers(problem, 0.1, scheme="finite-difference", tol=1e-4)


def test_the_domain_leaps_to_where_distant_jumps_land():
    problem = Problem(
        horizon=1,
        volatility=0.1,
        jumps=Jumps(measures.Normal(0.05, 40, 0.1), compensate="none"),
        reward=lambda t, x, u: norm.pdf(x, 40, 0.3),
        terminal=0.0,
    )

    def mean(t):
        return poisson.pmf(1, 0.05 * t) * norm.pdf(0, 0, np.sqrt(0.1 + t / 100))

    covers(problem, integrate.quad(mean, 0, 1)[0], scheme="finite-difference", tol=1e-3)


@pytest.mark.slow
def test_the_flank_of_a_narrow_payoff_is_not_taken_for_growth():
    problem = Problem(
        horizon=1,
        volatility=0.1,
        jumps=Jumps(measures.Normal(1, 0, 0.5), compensate="none"),
        terminal=lambda x: norm.pdf(x, 1.5, 0.05),
    )
    counts = np.arange(30)
    exact = poisson.pmf(counts, 1) @ norm.pdf(1.5, 0, np.sqrt(0.0125 + counts / 4))
    covers(problem, exact, scheme="finite-difference", tol=1e-3)
