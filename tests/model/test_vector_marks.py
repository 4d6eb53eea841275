"""Each method's quadrature of vector marks, against exact moments and characteristic functions."""

import numpy as np
import pytest
from scipy import special, stats

from levyhjb import InputError, Jumps, MonteCarlo, Problem, measures, solve
from levyhjb.methods.finite_difference import half_line
from levyhjb.methods.finite_difference.scales import mesh_scales
from levyhjb.methods.regression.marks import thinned
from levyhjb.model.errors import best_effort
from levyhjb.model.measures.base import Detail
from levyhjb.scheme.truncation import Truncation


def covariance(deviations, correlation):
    correlations = correlation + (1 - correlation) * np.eye(len(deviations))
    return np.outer(deviations, deviations) * correlations


def clocked(drift, deviations, correlation, alpha=0.0):
    return measures.Subordinated(drift, covariance(deviations, correlation), 1, 2, alpha)


# Each measure with a frequency w at which its characteristic function is neither 0 nor 1.
HARD = {
    "correlated": (clocked([0, 0], [0.3, 0.3], 0.9999), [2, 1]),
    "across the correlation": (clocked([0, 0], [0.3, 0.3], 0.9999), [100, -100]),
    "drift across it": (clocked([0.4, -0.2], [0.3, 0.3], 0.9999), [2, 1]),
    "unequal": (clocked([0.1, 0.001], [0.5, 0.005], -0.9, 0.25), [2, 150]),
    "strong drift": (clocked([0.5, 0.3], [0.02, 0.03], 0.3, 0.25), [2, 1]),
    "three components": (clocked([0.3, -0.1, 0], [0.3, 0.03, 0.2], 0.99), [2, 3, 1]),
    "normal": (measures.MultivariateNormal(2, [0.1, -0.2], covariance([0.3, 0.2], 0.9999)), [3, 2]),
}


def exponent(measure, w):
    """∫ (e^(iw·z) − 1) ν(dz)."""
    spread = w @ measure.covariance @ w / 2
    if isinstance(measure, measures.MultivariateNormal):
        return measure.intensity * np.expm1(1j * measure.mean @ w - spread)
    rate, alpha = measure.rate, measure.alpha
    moved = rate - 1j * measure.drift @ w + spread
    return special.gamma(-alpha) * (moved**alpha - rate**alpha) if alpha else -np.log(moved / rate)


def wave(measure, w):
    """A problem on the line that jumps by w·z, and its value at 0."""
    jumps = Jumps(measure, lambda t, x, u, z: (z @ w)[..., None], compensate="none")
    problem = Problem(horizon=1, volatility=0.2, jumps=jumps, terminal=lambda x: np.cos(x + 0.5))
    return problem, np.exp(exponent(measure, np.array(w)) + 0.5j - 0.02).real


def second_moment(marks, weights):
    return marks.T * weights @ marks


@pytest.mark.parametrize("name", HARD)
def test_the_engines_rules_have_the_characteristic_function(name):
    measure, w = HARD[name]
    rule = Truncation.of(wave(measure, w)[0].coefficients.jumps[0], 0.01, detail=Detail(parts=2))
    total = sum(weights @ np.expm1(1j * marks @ w) for marks, weights in (rule.large, rule.small))
    assert total == pytest.approx(exponent(measure, np.array(w)), rel=1e-5)


@pytest.mark.parametrize("name", [name for name in HARD if name != "three components"])
def test_the_rules_of_finite_differences_have_it_too(name):
    measure, w = HARD[name]
    (table,) = mesh_scales(wave(measure, w)[0], np.zeros((1, 1)), 0.0).tables
    marks, weights = table.rule(half_line.MarkResolution(2, 0.5, 20.0))
    total = weights @ np.expm1(1j * marks @ w)
    assert total == pytest.approx(exponent(measure, np.array(w)), rel=2e-5)


def test_samples_of_a_correlated_measure_have_its_variance():
    measure = HARD["correlated"][0]
    squares = measure.mass(1e-3) * measure.sample(100_000, 1e-3, seed=1).sum(axis=1) ** 2
    assert squares.mean() == pytest.approx(measure.covariance.sum() / 2, rel=0.04)


@pytest.mark.parametrize("compensate", ["none", "small"])
def test_thin_rules_keep_the_covariance_in_the_shortest_direction_too(compensate):
    measure = measures.Independent([measures.CGMY(1, 5, 5, 0.5), measures.Normal(9, 0, 1e-3)])
    for own in (measure, HARD["drift across it"][0]):
        jumps = Jumps(own, compensate=compensate)
        term = Problem(horizon=1, dimension=2, terminal=0.0, jumps=jumps).coefficients.jumps[0]
        fine = Truncation.of(term, 1e-4, detail=Detail(parts=2))
        thin = thinned(fine, 24, 0.3, 1.0)
        for part, tolerance in (("small", 1e-8), ("large", 0.1)):
            exact, kept = (second_moment(*getattr(rule, part)) for rule in (fine, thin))
            ratios = np.linalg.eigvals(np.linalg.solve(exact, kept))
            assert ratios == pytest.approx([1, 1], abs=tolerance)


def test_refining_a_rule_refines_its_small_jumps():
    """∫ min(z², c²) |z|^(−5/2) dz over |z| ≤ 1."""
    jumps, exact = Jumps(measures.Stable(1.5)), 2 * (2 * 0.3**0.5 + 0.09 * (0.3**-1.5 - 1) / 1.5)
    term, errors = Problem(horizon=1, terminal=0.0, jumps=jumps).coefficients.jumps[0], []
    for parts in (1, 8):
        marks, weights = Truncation.of(term, 1.0, detail=Detail(parts=parts)).small
        errors.append(abs(weights @ np.minimum(marks[:, 0] ** 2, 0.09) - exact))
    assert errors[1] < errors[0] / 10


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_normal_is_cut_at_the_edge_of_the_compensator(dimension):
    mean = np.linspace(0.5, -0.2, dimension)
    measure = measures.MultivariateNormal(1, mean, 0.25 * np.eye(dimension))
    problem = Problem(horizon=1, dimension=dimension, terminal=0.0, jumps=Jumps(measure))
    term = problem.coefficients.jumps[0]
    marks, weights = Truncation.of(term, 0.0).large
    exact = mean * stats.ncx2.cdf(4, dimension + 2, 4 * mean @ mean)
    assert (weights * term.compensated(marks)) @ marks == pytest.approx(exact, abs=1e-7)
    assert measure.compensator() == pytest.approx(exact, abs=1e-7)
    assert second_moment(marks - mean, weights) == pytest.approx(measure.covariance, abs=1e-8)


def test_an_isotropic_measure_of_five_components_favours_no_direction():
    marks, weights = measures.IsotropicStable(1.2, 5).nodes(0.01, reach=1.0)
    moments = weights @ np.abs(marks) ** 1.2
    assert np.ptp(moments) < 0.02 * moments.mean()


def test_hundreds_of_components_overflow_nothing():
    normal = measures.MultivariateNormal(1, np.zeros(400), 1e-4 * np.eye(400))
    mark = np.full(400, 0.025)
    assert np.log(normal.density(mark)) == pytest.approx(stats.norm.logpdf(mark, 0, 0.01).sum())
    stable = measures.IsotropicStable(1, 400, 1e270)
    area = 2 * np.prod(np.pi / np.arange(1, 200)) * np.pi
    assert stable.mass(1.0) == pytest.approx(1e270 * area)
    assert stable.density(10 * np.eye(400)[0]) == pytest.approx(1e-131, rel=1e-9, abs=0)
    with pytest.raises(InputError, match="zero in floating point"):
        measures.IsotropicStable(1, 400)


def test_a_nearly_singular_covariance_overflows_nothing():
    measure = clocked([0.2, -0.1], [0.3, 0.3], 1 - 1e-10)
    assert np.isfinite(measure.density(np.outer([1e-100, 1e-6, 1, 1e9], [2, -1]))).all()
    marks, weights = measure.nodes(1e-9)
    exact = measure.covariance / 2 + np.outer(measure.drift, measure.drift) / 4
    assert second_moment(marks, weights) == pytest.approx(exact, rel=1e-6)
    assert np.isclose(measures.VarianceGamma(1e-10, 0.2, 0.1).G, 2e19)


def test_a_rule_that_misses_the_variance_is_refused():
    with pytest.raises(InputError, match=r"misses .* of its variance"):
        clocked([0, 0], [1e-13, 1e-13], 0).mass(1e-9)
    problem, _ = wave(clocked([1, 0], [1e-5, 1e-5], 0), [1, 1])
    with pytest.raises(InputError, match="drift is too strong"):
        solve(problem, scheme="finite-difference")


@pytest.mark.slow
def test_the_monte_carlo_bar_counts_the_error_of_its_rule():
    """The size steps at a mark that the rule knows nothing of, and replicates share the rule."""
    measure = measures.MultivariateNormal(1, [0, 0], np.eye(2))
    jumps = Jumps(measure, lambda t, x, u, z: 1.0 * (z[..., :1] > 0.1), compensate="none")
    problem = Problem(horizon=1, volatility=0.5, jumps=jumps, terminal=lambda x: x)
    # The finest rule leaves about 5% of the value, the most that is delivered without a tolerance.
    engine = MonteCarlo(paths=256, replicates=3)
    solution, _ = best_effort(lambda: solve(problem, engine=engine, seed=1))
    assert abs(solution.value - stats.norm.sf(0.1)) <= solution.error
    assert solution.errors["quadrature"] > solution.errors["sampling"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("correlated", {"engine": MonteCarlo(paths=512, replicates=4), "seed": 1}),
        ("three components", {"engine": MonteCarlo(paths=1024, replicates=4), "seed": 1}),
        ("drift across it", {"engine": "grid"}),
        ("three components", {"engine": "grid"}),
        ("strong drift", {"scheme": "finite-difference", "tol": 1e-3}),
    ],
)
def test_every_method_is_within_its_estimate(name, options):
    problem, exact = wave(*HARD[name])
    solution = solve(problem, **options)
    assert abs(solution.value - exact) <= solution.error < 0.01
