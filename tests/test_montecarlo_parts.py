"""The Monte Carlo engine's fast paths, each against a plain twin, and its exhibits."""

from itertools import product

import numpy as np
import pytest
from scipy import special

from levyhjb import Box, Finite, Interval, Jumps, Problem, load_case, measures
from levyhjb.engines.montecarlo.basis import Basis
from levyhjb.engines.montecarlo.bells import Bells
from levyhjb.engines.montecarlo.marks import thinned
from levyhjb.engines.montecarlo.polynomials import Polynomial
from levyhjb.engines.montecarlo.waves import Waves
from levyhjb.model.measure import Detail
from levyhjb.scheme.coordinates import optimise
from levyhjb.scheme.hermite import hermite_weights
from levyhjb.scheme.pointwise import Hamiltonian, Increments
from levyhjb.scheme.truncation import Truncation
from levyhjb.studies.montecarlo import EXHIBITS
from levyhjb.studies.montecarlo.constant import best_constant

SIGMA = np.array([[0.5, 0.0], [0.3, 0.4]])
INCREMENTS = Increments(np.array([0.2, -0.1]), SIGMA)
CENTRE, WAYS = np.array([0.1, -0.2]), np.array([[0.3, 0.1], [-0.1, 0.4]])
FAMILIES = [
    Polynomial("linear", CENTRE, WAYS, 1),
    Polynomial("squares", CENTRE, WAYS, 2),
    Waves("scattered", CENTRE, 4 * WAYS, 1),
    Waves("ridges", CENTRE, WAYS, 12),
    Bells("radial", CENTRE, np.linalg.inv(SIGMA), np.array([0.1, 0.6])),
]


def function(family):
    rng = np.random.default_rng(0)
    return Basis((family,), INCREMENTS), rng.normal(size=family.size), rng.normal(size=(5, 2))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_closed_forms_are_the_hermite_weighted_expectations(family):
    (basis, coefficients, points), h = function(family), 0.25
    line, masses = special.roots_hermitenorm(24)
    normals, weights = np.array(list(product(line, line))), np.outer(masses, masses).ravel()
    ends = points[:, None] + h * INCREMENTS.drift + np.sqrt(h) * normals @ SIGMA.T
    draws = basis.evaluate(coefficients, ends) * weights / weights.sum()
    first, second = hermite_weights(SIGMA, normals, h)
    jet = basis.at(points).jet(coefficients, h)
    assert jet.value == pytest.approx(draws.sum(axis=1), abs=1e-4)
    assert jet.gradient == pytest.approx(draws @ first, abs=1e-3)
    assert jet.hessian == pytest.approx(np.tensordot(draws, second, 1), abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
@pytest.mark.parametrize("count", [1, 5], ids=["shared", "pointwise"])
def test_jump_integrals_are_sums_over_the_marks(family, count):
    basis, coefficients, points = function(family)
    sizes, weights = np.random.default_rng(1).normal(size=(2, count, 3, 2)), np.array([0.5, 1, 2])
    plain = basis.evaluate(coefficients, points[:, None] + sizes, 0.1) @ weights
    landed = basis.at(points).jet(coefficients, 0.1).landed(sizes, weights)
    assert landed == pytest.approx(plain, abs=3e-4)


@pytest.mark.parametrize(
    "measure",
    [
        measures.CGMY(1, 5, 8, 1.3),
        measures.Stable(1.2),
        measures.Independent([measures.CGMY(1, 5, 8, 0.5), measures.Normal(2, 0.1, 0.2)]),
    ],
    ids=["tempered", "heavy", "vectors"],
)
def test_a_few_marks_stand_for_the_measure(measure):
    problem = Problem(horizon=1, dimension=measure.dimension, terminal=0.0, jumps=Jumps(measure))
    fine = Truncation.of(problem.coefficients.jumps[0], 0.01, detail=Detail(parts=2))

    def integral(rule):
        pairs = (rule.large, rule.small)
        return sum(weights @ np.tanh(3 * marks.sum(axis=1)) ** 2 for marks, weights in pairs)

    rules = [thinned(fine, 24, shift, 1.0) for shift in np.arange(0.05, 1, 0.1)]
    assert max(len(rule.large.weights) for rule in rules) < len(fine.large.weights) / 2
    assert np.mean([integral(rule) for rule in rules]) == pytest.approx(integral(fine), rel=0.01)


def no_mesh():
    raise AssertionError("a mesh has 2^d nodes or more")


@pytest.mark.parametrize("d", [10, 100])
def test_controls_that_separate_cost_a_multiple_of_d(d):
    bends, calls = np.random.default_rng(0).normal(size=(7, d)), []

    def objective(controls):
        calls.append(len(controls))
        return (controls**2 * bends).sum(axis=-1)

    problem = Problem(horizon=1, terminal=0.0, maximize=Box([1] * d, [2] * d))
    _, controls = optimise(problem, objective, no_mesh, 1e-9)
    assert controls == pytest.approx(np.where(bends > 0, 2, 1))
    assert sum(calls) <= 2 * d + 4


def test_coupled_controls_reach_their_joint_optimum():
    matrix, slopes = np.eye(4) + 0.3, np.random.default_rng(0).normal(size=(6, 4))
    problem = Problem(horizon=1, terminal=0.0, minimize=Box([-np.inf] * 4, [np.inf] * 4))
    _, controls = optimise(
        problem, lambda u: ((u @ matrix / 2 - slopes) * u).sum(-1), no_mesh, 1e-9
    )
    assert controls == pytest.approx(slopes @ np.linalg.inv(matrix), abs=1e-3)


def test_interpolated_jump_integrals_find_the_optimum_of_the_exact_ones():
    basis, coefficients, points = function(FAMILIES[2])
    problem = Problem(
        horizon=1,
        dimension=2,
        terminal=0.0,
        minimize=Finite([0.1, 0.3]),
        maximize=Interval(0, 3),
        volatility=lambda t, x, u: u[..., :1],
        jumps=Jumps(measures.PointMasses([-1, 0.5], [1, 2]), lambda t, x, u, z: u[..., 1:] * z),
    )
    rules = [Truncation.of(problem.coefficients.jumps[0], 0.0)]
    hamiltonian = Hamiltonian(problem, rules, 0.0, points, basis.at(points).jet(coefficients))
    table = hamiltonian(np.array(list(product([0.1, 0.3], np.linspace(0, 3, 1001))))[:, None])
    plain = table.reshape(2, 1001, -1).max(axis=1).min(axis=0)
    assert hamiltonian.optimum(1e-6)[0] == pytest.approx(plain, abs=1e-4)


def test_the_best_constant_control_of_the_spread():
    """The best of the constant volatilities gives 8.71 by finite differences."""
    case = load_case("spread-sum", dim=3)
    assert best_constant(case.problem, case.point, 1024) == pytest.approx(8.71, rel=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXHIBITS)
def test_the_exhibits_hold(name):
    exhibit = EXHIBITS[name](False)
    assert exhibit.status == exhibit.expected, exhibit.measured
