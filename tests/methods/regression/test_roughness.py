"""The Monte Carlo engine on coefficients that jump or kink in x, and on failed factorisations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from levyhjb import AccuracyError, InputError, Jumps, MonteCarlo, Problem, measures, solve
from levyhjb.methods.regression.basis import normal_equations
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.plan import make_plan
from levyhjb.scheme.fahim import Fahim

TINY = MonteCarlo(paths=512, replicates=3)
ATOM = measures.PointMasses([0.3], [1])


def wave(**changes):
    given = {"dimension": 2, "volatility": 1.0, "terminal": lambda x: np.cos(x.sum(axis=-1))}
    return Problem(horizon=1, **given | changes)


def stepped(t, x, u, z=None):
    return np.where(x[..., :1] + 2 * x[..., 1:] > 0.4, 0.8, 1.0)


@pytest.mark.parametrize(
    ("changes", "jumps", "kinks"),
    [
        ({"drift": lambda t, x, u: np.sin(3 * x), "reward": lambda t, x, u: x[..., 0]}, (), ()),
        ({"drift": lambda t, x, u: -np.abs(x), "reward": stepped}, ("reward",), ("drift",)),
        ({"volatility": stepped, "discount": stepped}, ("volatility", "discount"), ()),
        ({"jumps": Jumps(ATOM, stepped, intensity=stepped)}, ("intensity", "size"), ()),
        (
            {"nonlinearity": lambda t, x, r, p, gamma, psi: stepped(t, x, None)},
            ("nonlinearity",),
            (),
        ),
    ],
)
def test_jumps_and_kinks_are_found_in_every_coefficient(changes, jumps, kinks):
    context = RegressionContext.of(wave(**changes), Fahim(), np.zeros(2), 0.0)
    found = make_plan(context, 256, np.random.default_rng(1)).roughness
    assert (len(found.jumps), found.kinks) == (len(jumps), kinks)
    assert all(word in name for word, name in zip(jumps, found.jumps, strict=True))


@pytest.mark.slow
def test_oscillating_brownian_motion_converges_at_half_the_order():
    """From 0, X/σ(X) is a skew Brownian motion, positive with the chance σ₋ / (σ₋ + σ₊)."""
    problem = Problem(
        horizon=1,
        volatility=lambda t, x, u: np.where(x > 0, 1.0, 0.7),
        terminal=lambda x: np.cos(x + 0.7),
    )
    sides = (
        share * stats.halfnorm.expect(lambda y, s=slope: np.cos(s * y + 0.7))
        for share, slope in ((0.7 / 1.7, 1.0), (1 / 1.7, -0.7))
    )
    solution = solve(problem, engine=replace(TINY, replicates=6), seed=1)
    assert abs(solution.value - sum(sides)) <= solution.error < 0.01


@pytest.mark.slow
def test_a_reward_that_jumps_near_the_start():
    problem = Problem(horizon=1, terminal=0.0, volatility=1.0, reward=lambda t, x, u: x > 0.07)
    exact = integrate.quad(lambda t: stats.norm.sf(0.07 / np.sqrt(t)), 0, 1)[0]
    solution = solve(problem, engine=TINY, seed=1)
    assert abs(solution.value - exact) <= solution.error < 0.005


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": lambda t, x, u: 1e6 * (x[..., 0] < -1)}, "discount jumps in x by 1e"),
        ({"volatility": lambda t, x, u: 1 - 0.8 * (abs(x - 0.3) < 0.01)}, "volatility changes"),
        ({"drift": lambda t, x, u: 25 * (abs(x - 0.7) < 0.01)}, "drift changes in x"),
    ],
)
def test_what_no_step_can_follow_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        solve(wave(**changes), engine=TINY, seed=1)


@pytest.mark.parametrize("gram", [[[1.0, 2.0], [2.0, 1.0]], [[np.inf, 0.0], [0.0, 1.0]]])
def test_a_regression_that_cannot_be_factorised_says_why(gram):
    with pytest.raises(AccuracyError, match="singular or overflows"):
        normal_equations(np.array(gram), np.zeros(2))
