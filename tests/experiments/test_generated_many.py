"""The known values of the drawn problems in many dimensions, each against another route to it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, special, stats

from levyhjb import Finite, solve
from levyhjb.experiments.generated import POOLS, family, generate
from levyhjb.experiments.generated.many.laws import Law
from levyhjb.experiments.generated.many.reductions import Reduced
from levyhjb.model import Coefficient, covariance
from levyhjb.model.errors import best_effort
from levyhjb.model.problem import is_plain
from levyhjb.verification.residual import Residual

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")
NAMES = list(POOLS["many"])
MEANS = ("maximum or minimum", "distance", "uncertain convex", "quadratic drift", "strong gradient")
REDUCED = [name for name in NAMES if name not in MEANS]
QUICK = (2, 11, 22, 25)


@cache
def drawn(seed):
    return generate(seed, "many")


def seeds(names, rounds):
    return [
        pytest.param(seed, id=f"{name} {seed}", marks=[pytest.mark.slow] * (seed not in QUICK))
        for seed in range(rounds * len(NAMES))
        if (name := family(seed, "many")) in names
    ]


def optimum(problem, function, x, step):
    """The Hamiltonian of a smooth function at one state, by a search of the whole control set."""
    residual = Residual(problem, Coefficient("v", function, ("t", "x")), step, 1)
    controls, sign = problem.maximize or problem.minimize, 1 if problem.maximize else -1

    def gains(u):
        return sign * residual(0.1, x[None], np.array(u, ndmin=2))

    if controls is None:
        return sign * gains(np.empty((1, 0))).item()
    if isinstance(controls, Finite):
        return sign * gains(controls.values).max()
    if controls.dimension == 1:
        return sign * gains(np.linspace(controls.low, controls.high, 801).reshape(-1, 1)).max()
    raised = np.where(np.eye(controls.dimension), controls.high, controls.low)
    best = np.where(gains(raised) > gains(controls.low), controls.high, controls.low)
    return sign * gains(best).item()


def smooth(y):
    return 2 + np.sin(9 * y + 0.5)


@pytest.mark.parametrize("seed", seeds(REDUCED, 3))
def test_the_problem_as_stated_reduces_to_its_lines(seed):
    """Both have the same data, and the same Hamiltonian of any product of positive functions."""
    made, rng = drawn(seed), np.random.default_rng(seed)
    market, data = made.market, made.problem.coefficients
    assert isinstance(made, Reduced)

    def lifted(x, of=lambda line, y: smooth(y)):
        returns = market.returns(x)
        parts = [of(own.line, returns @ own.weights + own.starts) for own in made.factors]
        return np.exp(returns @ made.tilt) * np.concatenate(parts, axis=-1).prod(axis=-1)

    def relative(line, y):
        return [optimum(line, lambda t, y: smooth(y[..., 0]), own, 0.01) for own in y[:, None]]

    prices = market.spots * np.exp(0.2 * rng.standard_normal((20, market.dimension)))
    states = prices if market.prices else np.log(prices)
    ends = lifted(states, lambda line, y: line.coefficients.terminal(y[..., None]))
    assert data.terminal(states) == pytest.approx(ends)
    for own in made.factors:
        assert own.line.coefficients.dates == pytest.approx(data.dates)
        for name in ("obstacle", "ceiling"):
            if (stop := getattr(data, name)) or getattr(own.line, name):
                line = lifted(states, lambda line, y, name=name: getattr(line, name)(0.1, y))
                assert stop(0.1, states) == pytest.approx(line)
    for x in states[:2]:
        places = [(own.line, market.returns(x) @ own.weights + own.starts) for own in made.factors]
        rate = sum(np.sum(relative(line, y) / smooth(y)) for line, y in places)
        step = 1.0 if market.prices else 0.01
        stated = optimum(made.problem, lambda t, x: lifted(x), x, step)
        assert stated == pytest.approx(rate * lifted(x), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(REDUCED, 3))
def test_the_lines_have_their_values_by_another_method(seed):
    made = drawn(seed)
    assert made.doubt <= 1e-4 * made.exact
    values, errors = np.transpose(
        [
            (found.value, found.error)
            for own in made.factors
            for start, count in zip(*np.unique(own.starts, return_counts=True), strict=True)
            for found in [by_steps(own.line, start, made.exact)] * count
        ]
    )
    assert abs(values.prod() - made.exact) <= (values + errors).prod() - values.prod() + made.doubt
    assert errors.max() <= 2e-3 * made.exact


def by_steps(line, start, size):
    """Finite differences serve the dates and the ceilings, whose values came from elsewhere."""
    scheme = "policy" if is_plain(line) else "auto"
    return best_effort(lambda: solve(line, start, scheme=scheme, tol=1e-3 * size))[0]


def payoffs(problem, at, u, count, rng):
    """Payoffs under a constant control, sampled exactly from the stated coefficients."""
    data, x, d = problem.coefficients, np.array([at]), len(at)
    unit = x if min(at) > 10 else np.ones((1, d))  # the state is prices, or their logarithms
    spread = covariance(data.volatility(0.0, x, u), 1)[0] / (unit.T * unit)
    drift = data.drift(0.0, x, u) / unit - (unit is x) * spread.diagonal() / 2
    normals = special.ndtri(stats.qmc.Sobol(d + 1, rng=rng).random(count).clip(1e-12))

    def after(times):
        moves = times * drift + np.sqrt(times) * normals[:, 1:] @ np.linalg.cholesky(spread).T
        for term in data.jumps:
            owners = np.repeat(np.arange(count), rng.poisson(times[:, 0] * term.measure.mass()))
            sizes = term.size(0.0, x, u, term.measure.sample(len(owners), seed=rng)) / unit
            np.add.at(moves, owners, np.log1p(sizes) if unit is x else sizes)
        return x * np.exp(moves) if unit is x else x + moves

    times, rate = problem.horizon * special.ndtr(normals[:, :1]), data.discount(0.0, x, u).item()
    running = problem.horizon * np.exp(-rate * times[:, 0]) * data.reward(0.0, after(times), u)
    last = data.terminal(after(np.full((count, 1), problem.horizon)))
    return np.exp(-rate * problem.horizon) * last + running


@pytest.mark.parametrize("seed", seeds(MEANS[:3], 6))
def test_a_mean_against_simulation_of_the_problem_as_stated(seed):
    made, rng = drawn(seed), np.random.default_rng(seed)
    band = made.problem.maximize or made.problem.minimize
    controls = np.array([band.low, band.high]) if band else np.empty((1, 0))
    runs = [
        [payoffs(made.problem, made.at, u[None], 2**12, rng).mean() for _ in range(16)]
        for u in controls
    ]
    best = (max if made.problem.maximize else min)(runs, key=np.mean)
    assert abs(np.mean(best) - made.exact) <= 4 * stats.sem(best) <= 0.03 * made.exact


@pytest.mark.parametrize("seed", seeds(MEANS[3:], 6))
def test_a_quadratic_control_against_the_transform_of_its_own_data(seed):
    """θ is read from the stated cost. A strong term needs samples drawn towards the target."""
    made, rng = drawn(seed), np.random.default_rng(seed)
    data, x, d = made.problem.coefficients, np.array([made.at]), len(made.at)
    unit = x if min(made.at) > 10 else np.ones((1, d))
    still, p = np.zeros((1, d)), rng.standard_normal((1, d)) / unit
    theta = -0.5 / data.reward(0.0, x, np.eye(d)[:1]).item()  # negative for a minimiser
    root = (data.drift(0.0, x, np.eye(d)) - data.drift(0.0, x, still)).T
    assert root @ root.T == pytest.approx(covariance(data.volatility(0.0, x, still), 1)[0])
    assert (theta > 0) == bool(made.problem.maximize)
    if made.problem.optimizer:
        assert made.problem.optimizer(0.0, x, 0, p, 0, 0) == pytest.approx(theta * p @ root)
    root, duration = root / unit.T, made.problem.horizon
    drift = data.drift(0.0, x, still) / unit - (unit is x) * (root**2).sum(axis=1) / 2

    def log_weight(z):
        moves = duration * drift + np.sqrt(duration) * z @ root.T
        paid = data.terminal(x * np.exp(moves) if unit is x else x + moves)
        return theta * paid - (z**2).sum(axis=-1) / 2 - d / 2 * np.log(2 * np.pi)

    start = optimize.minimize(lambda z: -log_weight(z[None]).item(), still[0]).x
    proposal = stats.multivariate_t(start, np.eye(d), df=8, seed=rng)
    for power, count in [(0.25, 2**14), (0.5, 2**14), (0.5, 2**14), (1, 2**15), (1, 2**18)]:
        z = proposal.rvs(count)
        logs = log_weight(z) - proposal.logpdf(z)
        shares = special.softmax(power * logs)
        proposal = stats.multivariate_t(shares @ z, np.cov(z.T, aweights=shares), df=8, seed=rng)
    ratios = np.exp(logs - theta * made.exact)
    assert abs(ratios.mean() - 1) <= 4 * stats.sem(ratios) <= 0.02 * abs(theta) * made.exact


def test_the_integrals_against_closed_forms():
    law = Law(np.ones(1), np.zeros((1, 5)), np.full(5, 0.3))
    origin = np.zeros(5)
    assert law.of_distance(origin, origin) == pytest.approx(0.3 * stats.chi(5).mean(), rel=2e-7)
    power = stats.chi2(5).expect(lambda q: (1 + q) ** -50.0, ub=5, epsabs=0)
    assert law.of_power(origin, origin, 0.3, 50) == pytest.approx(power, rel=2e-7)
    mean = 5 / (4 * np.sqrt(np.pi)) * (1 + 6 / np.pi * np.arcsin(1 / 3))  # of the largest of five
    assert law.of_extreme(-1, np.asarray, np.zeros(1)) == pytest.approx(-0.3 * mean, rel=2e-7)
    single = replace(law, means=np.zeros((1, 1)), deviations=np.full(1, 0.3))
    put = 0.5 - np.exp(0.045) * stats.norm.cdf(-0.3)
    assert single.of_distance(np.ones(1), np.full(1, np.inf), True) == pytest.approx(put, rel=2e-7)
