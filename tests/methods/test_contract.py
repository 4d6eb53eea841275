"""The contract of `methods.base.Method`, over every method and the one in the examples."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from levyhjb import Domain, Fahim, Finite, MonteCarlo, Problem, solve
from levyhjb.methods.base import Method
from levyhjb.methods.finite_difference.adi.layout import Layout
from levyhjb.methods.finite_difference.adi.method import AlternatingDirections
from levyhjb.methods.finite_difference.bounded.method import BoundedDifferences
from levyhjb.methods.finite_difference.bounded.survey import lay_out
from levyhjb.methods.finite_difference.method import FiniteDifferences
from levyhjb.methods.grid.method import GridMethod
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.forward.method import PathMethod
from levyhjb.methods.regression.killed.method import KilledPaths
from levyhjb.methods.regression.learned.method import LearnedPaths
from levyhjb.methods.regression.method import RegressionMethod
from levyhjb.model.interventions.base import LISTED, STOP, Exhaustive, Offers
from levyhjb.scheme.scales import ProblemScales
from levyhjb.scheme.semi_lagrangian import SemiLagrangian
from levyhjb.solver.driver import estimate, refine

MarkovChain = runpy.run_path(Path(__file__).parents[2] / "examples/markov_chain.py")["MarkovChain"]

AT, TOL = np.array([[0.1]]), 1e-3
# The value rises with x and is convex, so the higher drift and volatility are optimal.
PROBLEM = Problem(
    horizon=1,
    maximize=Finite([0.25, 0.3]),
    drift=lambda t, x, u: u - 0.2,
    volatility=lambda t, x, u: u,
    discount=0.1,
    reward=lambda t, x, u: np.exp(x),
    terminal=np.exp,
)
EXACT = np.exp(0.1) * (np.exp(0.045) + np.expm1(0.045) / 0.045)


def regression(problem):
    context = RegressionContext.of(problem, Fahim(), AT[0], 0.0)
    options = MonteCarlo(paths=2048, replicates=4)
    return RegressionMethod(context, options, np.random.SeedSequence(0), TOL)


METHODS = {
    "fahim": lambda problem: GridMethod(ProblemScales.of(problem, AT), Fahim()),
    "semi-Lagrangian": lambda problem: GridMethod(ProblemScales.of(problem, AT), SemiLagrangian()),
    "differences": lambda problem: FiniteDifferences(problem, AT, np.zeros(1), TOL, 1e8),
    "alternating": lambda problem: AlternatingDirections(Layout.of(problem, AT), lambda v: TOL),
    "bounded": lambda problem: BoundedDifferences(lay_out(problem, AT), lambda v: TOL),
    "regression": regression,
    "Markov chain": lambda problem: MarkovChain(problem, AT.item(), 0.3),
}


def killed_paths():
    problem = Problem(horizon=1, volatility=0.3, terminal=1, domain=Domain(0, np.inf))
    context = RegressionContext.of(problem, Fahim(), AT[0], 0.0)
    return KilledPaths(context, MonteCarlo(paths=512, replicates=4), seed=0)


def learned_paths():
    problem = Problem(horizon=1, volatility=0.3, terminal=lambda x: np.sign(x))
    context = RegressionContext.of(problem, Fahim(), AT[0], 0.0)
    return LearnedPaths(context, MonteCarlo(paths=512, replicates=4), seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(("make", "tol"), [(killed_paths, 0.02), (learned_paths, 0.05)])
def test_paths_keep_the_contract_of_a_method_with_one_level(make, tol):
    """By reflection, the chance of staying above zero is the mean of the sign."""
    method, twin = make(), make()
    found = refine(method, lambda values: tol)
    assert abs(found.values[0] - (2 * norm.cdf(1 / 3) - 1)) <= found.error <= tol
    assert method.work > 0
    assert twin.run(found.levels[-1]).watched == found.runs[-1].watched


def test_no_method_is_left_out():
    tested = {type(make(PROBLEM)) for make in METHODS.values()}
    tested |= {type(killed_paths()), type(learned_paths()), PathMethod}
    kinds = [*Method.__subclasses__(), *PathMethod.__subclasses__()]
    assert {own for own in kinds if "levyhjb" in own.__module__} <= tested


@pytest.mark.parametrize("name", METHODS)
def test_a_method_keeps_its_contract(name):
    method, twin = METHODS[name](PROBLEM), METHODS[name](PROBLEM)
    levels = method.levels(method.start())
    values = np.array([method.values(level) for level in levels])
    assert len(levels) >= 3
    assert (np.diff(method.fineness(levels)) > 0).all()
    assert method.work > 0
    assert (twin.run(twin.levels(twin.start())[-1]).watched == values[-1]).all()

    octaves, declared = np.diff(np.log2(method.fineness(levels)[-3:])), method.convergence(levels)
    older, newer = np.abs(np.diff(values[-3:, 0])) / octaves
    highest = max(declared.powers) if declared.series else declared.order
    assert declared.order - 0.25 <= np.log2(older / newer) / octaves.mean() <= highest + 0.25
    found = estimate(method, levels)
    assert min(found.errors.values()) >= 0
    assert abs(found.values[0] - EXACT) <= min(found.error, abs(values[-1, 0] - EXACT))

    found = refine(method, lambda values: TOL, levels[-1])
    assert abs(found.values[0] - EXACT) <= found.error <= TOL
    assert not found.shortfall


class Lump(Exhaustive):
    """An intervention that no `Problem` offers: the holder may end the path for a cost of 1."""

    sign, code, data = 1, STOP, ()

    def offers(self, t, states, grid):
        return Offers(np.arange(len(states)), np.full(len(states), -1.0))


class Home(Exhaustive):
    """Another: for that cost the holder may move the state to zero."""

    sign, code, data = 1, LISTED, ()

    def offers(self, t, states, grid):
        return Offers(np.arange(len(states)), np.full(len(states), -1.0), np.zeros(states.shape))


class Narrow:
    """A domain that allows a mesh no more than a given margin."""

    truncated = True

    def __init__(self, exterior):
        self.exterior = exterior

    def margins(self, core, wanted):
        return np.minimum(wanted, 1.0)


def with_parts(problem, **parts):
    changed = replace(problem)
    object.__setattr__(changed, "coefficients", replace(changed.coefficients, **parts))
    return changed


@pytest.mark.filterwarnings("ignore:Fahim's scheme")
@pytest.mark.parametrize("made_up", [Lump(), Home()], ids=["ending", "moving"])
@pytest.mark.parametrize("scheme", ["fahim", "policy", "finite-difference"])
def test_an_intervention_is_known_by_its_contract_alone(scheme, made_up):
    """Either is best left to the horizon, so v(0, 0) = −E min(W², 1). With neither it is −1."""
    problem = Problem(horizon=1, volatility=1, terminal=lambda x: -(x**2))
    found = solve(with_parts(problem, interventions=(made_up,)), tol=1e-2, scheme=scheme)
    assert abs(found.value - (2 * norm.pdf(1) - 1)) <= found.error <= 1e-2


def test_the_markov_chain_stops():
    problem = Problem(horizon=1, volatility=0.3, discount=0.1, terminal=np.cos, obstacle=5)
    method = METHODS["Markov chain"](problem)
    assert method.values(method.start())[0] == pytest.approx(5)


@pytest.mark.parametrize("name", ["fahim", "semi-Lagrangian", "differences"])
def test_a_domain_is_known_by_its_contract_alone(name):
    problem = Problem(horizon=1, volatility=1, terminal=lambda x: norm.pdf(x))
    whole, narrow = (
        METHODS[name](with_parts(problem, **parts))
        for parts in ({}, {"domain": Narrow(problem.coefficients.terminal)})
    )
    runs = [own.run(own.levels(own.start())[-1]) for own in (whole, narrow)]
    meshes = [
        run.grid.lattice if name != "differences" else run.equation.generator.mesh for run in runs
    ]
    assert np.ptp(meshes[0].points) > 6 > 3 > np.ptp(meshes[1].points)
