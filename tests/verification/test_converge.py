"""Studies of our scheme, and of solvers that are not ours."""

import numpy as np
import pytest

from benchmarks import quantlib_peer
from levyhjb import Case, Fahim, Finite, InputError, Problem, Reference, load_case
from levyhjb.verify import assert_converges, converge, plot_studies

HEAT = Case(
    Problem(horizon=1, volatility=1, terminal=np.cos),
    reference=Reference.exact(lambda t, x: np.exp((t - 1) / 2) * np.cos(x)),
    within=1,
    order=1,
)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        pytest.param("merton-portfolio", 1e-5, marks=pytest.mark.slow),
        pytest.param("cgmy-portfolio", 1e-5, marks=pytest.mark.slow),
        ("uncertain-butterfly", 5e-4),
    ],
)
def test_the_papers_scheme_has_order_one(name, error):
    study = assert_converges(name, error=error)
    assert study.order == pytest.approx(1, abs=0.1)
    assert [side["status"] for side in study.bounds] == ["pass", "pass"]


def test_the_expected_order_follows_the_rule_for_the_cutoff():
    scheme = Fahim(cutoff=np.sqrt, small_jumps="drop")
    study = assert_converges("stable-bellman", scheme=scheme, steps=[32, 64, 128, 256], error=5e-3)
    assert (study.expected_order, study.order) == pytest.approx((0.5, 0.5), abs=0.05)


def test_without_a_reference_levels_are_compared():
    problem = Problem(
        horizon=1, maximize=Finite([0.5, 0.7]), volatility=lambda t, x, u: u, terminal=np.cos
    )
    study = converge(problem)
    assert (study.verdict, study.reference) == ("pass", None)
    assert study.order == pytest.approx(1, abs=0.1)


def euler(problem, steps):
    return lambda x: (1 - 0.5 / steps) ** steps * np.cos(x)


def test_a_solver_of_ones_own_as_a_gate():
    assert assert_converges(HEAT, euler, error=5e-4).order == pytest.approx(1, abs=0.02)
    with pytest.raises(AssertionError, match="finest error"):
        assert_converges(HEAT, euler, error=1e-5)
    with pytest.raises(AssertionError, match="2 is expected"):
        assert_converges(HEAT, euler, order=2)
    with pytest.raises(AssertionError, match="limit"):
        assert_converges(HEAT, lambda problem, steps: (1 - 0.51 / steps) ** steps)
    with pytest.raises(AssertionError, match="no finite value"):
        assert_converges(HEAT, lambda problem, steps: np.nan)
    with pytest.raises(InputError, match="returned 3 values"):
        converge(HEAT, lambda problem, steps: np.ones(3))


@pytest.mark.parametrize(("noise", "verdict"), [(1e-6, "pass"), (1e-2, "inconclusive")])
def test_a_solver_with_a_seed_is_replicated(noise, verdict):
    def noisy(problem, steps, seed):
        return euler(problem, steps)(0) + np.random.default_rng([seed, steps]).normal(0, noise)

    study = converge(HEAT, noisy)
    assert (study.verdict, study.record["seeds"]) == (verdict, [0, 1, 2, 3])


def test_quantlib_passes_and_is_drawn_beside_ours():
    def quantlib(problem, steps):
        return quantlib_peer.merton_call(steps, 4 * steps)

    case = load_case("merton-option", **quantlib_peer.CALL)
    theirs = assert_converges(case, quantlib, steps=[10, 20, 40, 80], error=2e-3)
    legend = plot_studies(theirs, converge(case)).axes[0].get_legend()
    assert [text.get_text()[:8] for text in legend.get_texts()] == ["quantlib", "fahim, o"]
