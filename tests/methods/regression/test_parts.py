"""The Monte Carlo engine's fast paths, each against a plain twin, and its experiments."""

from itertools import product

import numpy as np
import pytest
from scipy import special

from levyhjb import Finite, Interval, Jumps, Problem, load_case, measures
from levyhjb.experiments.montecarlo import EXPERIMENTS
from levyhjb.experiments.montecarlo.constant import best_constant
from levyhjb.methods.regression.basis import Basis
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.methods.regression.marks import thinned
from levyhjb.methods.regression.polynomials import Polynomial
from levyhjb.methods.regression.radial import GaussianRadial
from levyhjb.model.measures.base import Detail
from levyhjb.scheme.jet import hermite_weights
from levyhjb.scheme.pointwise import Increments, PointwiseStep
from levyhjb.scheme.truncation import TruncatedJumps, Truncation

SIGMA = np.array([[0.5, 0.0], [0.3, 0.4]])
INCREMENTS = Increments(np.array([0.2, -0.1]), SIGMA)
CENTRE, WAYS = np.array([0.1, -0.2]), np.array([[0.3, 0.1], [-0.1, 0.4]])
FAMILIES = [
    Polynomial("linear", CENTRE, WAYS, 1),
    Polynomial("squares", CENTRE, WAYS, 2),
    FourierFeatures("scattered", CENTRE, 4 * WAYS, 1),
    FourierFeatures("ridges", CENTRE, WAYS, 12),
    GaussianRadial("radial", CENTRE, np.linalg.inv(SIGMA), np.array([0.1, 0.6])),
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
    jumps = TruncatedJumps(sizes, weights, drift=None, diffusion=None)
    assert basis.at(points).jet(coefficients, 0.1).jump_integral(jumps) == pytest.approx(
        plain, abs=3e-4
    )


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
    step = PointwiseStep(problem, rules, 0.0, points, basis.at(points).jet(coefficients))
    table = step.hamiltonian(np.array(list(product([0.1, 0.3], np.linspace(0, 3, 1001))))[:, None])
    plain = table.reshape(2, 1001, -1).max(axis=1).min(axis=0)
    assert step.optimum(1e-6)[0] == pytest.approx(plain, abs=1e-4)


def test_the_best_constant_control_of_the_spread():
    """The best of the constant volatilities gives 8.71 by finite differences."""
    case = load_case("spread-sum", dim=3)
    assert best_constant(case.problem, case.point, 1024) == pytest.approx(8.71, rel=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_experiments_hold(name):
    result = EXPERIMENTS[name](False)
    assert result.status == result.expected, result.measured
