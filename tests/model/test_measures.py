import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from levyhjb import InputError, measures
from levyhjb.model.measures.base import Detail


def exponent(measure, s, cutoff=0.01):
    """∫ (e^(sz) − 1 − sz) ν(dz) from the measure's nodes."""
    rules = measure.nodes(cutoff, reach=100), measure.small_nodes(cutoff)
    return sum(w @ (np.expm1(s * z[:, 0]) - s * z[:, 0]) for z, w in rules)


def cgmy_exponent(C, G, M, Y, s):
    sides = (M - s) ** Y - M**Y + s * Y * M ** (Y - 1) + (G + s) ** Y - G**Y - s * Y * G ** (Y - 1)
    return C * special.gamma(-Y) * sides


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (measures.Normal(2, -0.1, 0.2), 2 * (np.exp(-0.2 + 0.08) - 1 + 0.2)),
        (measures.Normal(1, 0.7, 1e-4), np.exp(1.4 + 2e-8) - 1 - 1.4),
        (measures.DoubleExponential(3, 0.4, 4, 5), 3 * (0.8 + 0.6 * 5 / 7 - 1 - 2 * (0.1 - 0.12))),
        (measures.PointMasses([-0.5, 0.005], [1, 2]), np.exp(-1) + 2 * (np.exp(0.01) - 1.01)),
        (measures.NIG(15, -5, 0.5), 0.5 * (200**0.5 - 216**0.5 + 10 / 200**0.5)),
        (
            measures.VarianceGamma(0.12, 0.2, -0.14),
            -5 * np.log(1 + 0.2 * 0.28 - 0.2 * 0.0144 * 2) + 0.28,
        ),
        *[
            (measures.CGMY(1, 5, 10, Y), cgmy_exponent(1, 5, 10, Y, 2))
            for Y in (-1.5, -0.2, 0.5, 1.2, 1.98)
        ],
    ],
    ids=lambda given: type(given).__name__,
)
def test_nodes_reproduce_the_laplace_exponent(measure, exact):
    assert exponent(measure, 2.0) == pytest.approx(exact, rel=1e-8)


@given(alpha=st.floats(0.05, 1.99), skew=st.floats(-1, 1), cutoff=st.floats(1e-8, 0.9))
def test_stable_mass_compensator_and_moments(alpha, skew, cutoff):
    measure = measures.Stable(alpha, 0.3, skew)
    drift = -np.log(cutoff) * special.exprel((1 - alpha) * np.log(cutoff))
    assert measure.index == pytest.approx(alpha, abs=1e-6)
    assert measure.mass(cutoff) == pytest.approx(0.6 * cutoff**-alpha / alpha, rel=1e-9)
    assert measure.compensator(cutoff)[0] == pytest.approx(0.6 * skew * drift, abs=1e-9 * drift)
    for power in (2, 4):
        moment = 0.6 * cutoff ** (power - alpha) / (power - alpha)
        assert measure.small_moment(cutoff, power) == pytest.approx(moment, rel=1e-8)


@given(reach=st.floats(0.2, 1e6), spacing=st.floats(0.01, 1))
def test_a_short_reach_keeps_all_the_mass(reach, spacing):
    measure = measures.Stable(0.5)
    nodes = measure.nodes(
        0.1, reach, Detail(lambda z: np.where(np.abs(z[:, 0]) < 5, spacing, np.inf))
    )
    assert nodes.weights.sum() == pytest.approx(4 / np.sqrt(0.1), rel=1e-11)


@pytest.mark.parametrize(
    ("function", "mass"),
    [
        (lambda z: (z > -0.3) & (z < 0.50004), 0.80004),
        (lambda z: stats.norm.pdf(z, 3.3, 0.01), 1.0),
        (lambda z: 1 / (1 + z**2), np.pi),
        (lambda z: np.exp(z) / np.cosh(2 * z), np.pi / np.sqrt(2)),
        (lambda z: np.exp(-np.abs(z)) / np.sqrt(np.abs(z)), 2 * np.sqrt(np.pi)),
    ],
    ids=["steps", "narrow", "heavy", "overflowing", "integrable singularity"],
)
def test_a_users_density_is_integrated_whole(function, mass):
    assert measures.Density(function).mass() == pytest.approx(mass, rel=1e-9)


@pytest.mark.parametrize(
    ("measure", "cutoff", "cdf"),
    [
        (measures.Normal(2, -0.1, 0.2), 0.0, stats.norm(-0.1, 0.2).cdf),
        (measures.DoubleExponential(1, 0.5, 3, 3), 0.0, stats.laplace(scale=1 / 3).cdf),
        (measures.Stable(0.5, skew=1), 1e-3, stats.pareto(0.5, scale=1e-3).cdf),
    ],
)
def test_samples_follow_the_measure(measure, cutoff, cdf):
    assert stats.kstest(measure.sample(20_000, cutoff, seed=1)[:, 0], cdf).pvalue > 0.01
    levels = np.array([1e-9, 1e-3, 0.3, 0.9, 1 - 1e-6])
    reached = cdf(measure.quantile(levels, cutoff)[:, 0])
    assert (np.abs(reached - levels) < 3e-3 * np.minimum(levels, 1 - levels)).all()


def test_point_masses_are_drawn_in_proportion():
    marks = measures.PointMasses([(1, 0), (0, 2)], [1, 3]).sample(20_000, seed=1)
    assert marks.mean(axis=0) == pytest.approx([0.25, 1.5], abs=0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: measures.Normal(-1, 0, 1), "intensity must be at least 0"),
        (lambda: measures.Normal(1, 0.1, 0), "PointMasses"),
        (lambda: measures.Stable(2), "alpha must be less than 2"),
        (lambda: measures.NIG(1, 2, 1), "beta"),
        (lambda: measures.PointMasses([1, 2], [1]), "one intensity for each mark"),
        (lambda: measures.Density(lambda z: z), "not negative"),
        (lambda: measures.Density(lambda z: np.abs(z) ** -3.5), "integrate z²"),
        (lambda: measures.Density(lambda z: 1 / (1 + np.abs(z))), "infinite mass in its tail"),
        (lambda: measures.Density(lambda z: 0 * z), "breakpoints"),
        (lambda: measures.Stable(1).nodes(), "positive cutoff"),
    ],
)
def test_bad_measures_name_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


COVARIANCE = np.array([[0.09, 0.06], [0.06, 0.16]])
SLOPE = np.array([0.7, -0.4])


def clock_exponent(alpha, drift):
    """The same integral for a subordinated measure, from the clock's Laplace exponent."""
    inner = drift @ SLOPE + SLOPE @ COVARIANCE @ SLOPE / 2
    whole = -np.log1p(-inner) if alpha == 0 else special.gamma(-alpha) * ((1 - inner) ** alpha - 1)
    return whole - special.gamma(1 - alpha) * drift @ SLOPE


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (
            measures.MultivariateNormal(2, [-0.1, 0.2], COVARIANCE),
            2 * (np.exp(-0.15 + SLOPE @ COVARIANCE @ SLOPE / 2) - 1 + 0.15),
        ),
        (
            measures.Independent([measures.CGMY(1, 5, 10, 1.2), measures.PointMasses([1], [3])]),
            cgmy_exponent(1, 5, 10, 1.2, 0.7) + 3 * (np.exp(-0.4) - 0.6),
        ),
        *[
            (
                measures.Subordinated([-0.1, -0.2], COVARIANCE, 1, 1, alpha),
                clock_exponent(alpha, np.array([-0.1, -0.2])),
            )
            for alpha in (0, 0.5)
        ],
    ],
    ids=["normal", "independent", "variance gamma", "inverse Gaussian"],
)
def test_vector_marks_reproduce_the_laplace_exponent_and_are_sampled_alike(measure, exact):
    cutoff = 0.0 if measure.finite else 0.05
    large, small = measure.nodes(cutoff, reach=100), measure.small_nodes(cutoff)
    parts = [w @ (np.expm1(z @ SLOPE) - z @ SLOPE) for z, w in (large, small)]
    assert sum(parts) == pytest.approx(exact, rel=1e-7)
    draws = measure.sample(50_000, cutoff, seed=3) @ SLOPE
    terms = measure.mass(cutoff) * (np.expm1(draws) - draws)
    assert abs(terms.mean() - parts[0]) < 4 * terms.std() / np.sqrt(len(terms))


@pytest.mark.parametrize(("dimension", "area"), [(2, 2 * np.pi), (3, 4 * np.pi), (4, 2 * np.pi**2)])
def test_isotropic_stable_mass_and_small_jump_covariance(dimension, area):
    measure = measures.IsotropicStable(1.5, dimension, 0.2)
    marks, weights = measure.small_nodes(0.25)
    assert measure.mass(0.25) == pytest.approx(0.2 * area * 8 / 1.5)
    assert (marks.T * weights) @ marks == pytest.approx(0.2 * area / dimension * np.eye(dimension))
    radii = np.linalg.norm(measure.sample(5000, 0.25, seed=1), axis=1)
    assert stats.kstest(radii, stats.pareto(1.5, scale=0.25).cdf).pvalue > 0.01
