import numpy as np
import pytest
from scipy.special import gamma

from levyhjb import Interval, Jumps, Problem, measures
from levyhjb.simulation.dynamics import Dynamics

COUNT = 40_000
MERTON = measures.Normal(2.0, -0.1, 0.2)


def ends(problem, at, steps=1, control=()):
    at, h, rng = np.array(at, float), problem.horizon / steps, np.random.default_rng(1)
    dynamics, x = Dynamics.of(problem, at, h), np.tile(at, (COUNT, 1))
    for k in range(steps):
        x = dynamics.step(k * h, h, x, np.tile(control, (COUNT, 1)), rng).ends
    return x


def assert_mean(sample, mean):
    assert abs(sample.mean() - mean) < 4 * sample.std() / np.sqrt(len(sample))


def market(**terms):
    usual = {
        "drift": lambda t, x, u: 0.05 * x,
        "volatility": lambda t, x, u: 0.3 * x,
        "jumps": Jumps(MERTON, size=lambda t, x, u, z: x * np.expm1(z), compensate="full"),
    }
    return Problem(horizon=2.0, terminal=0.0, dimension=3, **usual | terms)


def test_one_step_of_prices_has_the_law_of_mertons_model():
    assert Dynamics.of(market(), np.full(3, 100.0), 2.0).exact
    x = ends(market(), [100, 50, 1])[:, 1] / 50
    mean = 2 * (0.05 - 0.045 - 2 * np.expm1(-0.1 + 0.02) - 0.2)
    assert_mean(x, np.exp(0.1))
    assert_mean(np.log(x), mean)
    assert_mean((np.log(x) - mean) ** 2, 2 * (0.09 + 2 * 0.05))


@pytest.mark.parametrize(
    "terms",
    [
        {"volatility": lambda t, x, u: x * np.where(x > 300, 0.2, 0.3)},
        {"drift": lambda t, x, u: t * x},
        {"discount": lambda t, x, u: x[..., 0]},
        {"maximize": Interval(0, 1)},
        {"jumps": Jumps(measures.NIG(5, 0, 1), size=lambda t, x, u, z: x * np.expm1(z))},
    ],
)
def test_a_step_is_not_exact_if_anything_varies(terms):
    assert not Dynamics.of(market(**terms), np.full(3, 100.0), 2.0).exact


@pytest.mark.parametrize("controlled", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("index", "compensate"), [(0.5, "none"), (0.5, "small"), (1.5, "full")])
def test_infinitely_many_jumps_have_their_characteristic_function(index, compensate, controlled):
    measure = measures.CGMY(0.5, 3, 6, index)
    size = (lambda t, x, u, z: u * z) if controlled else (lambda t, x, u, z: 2 * z)
    jumps = Jumps(measure, size, intensity=0.5, compensate=compensate)
    problem = Problem(horizon=1.0, terminal=0.0, jumps=jumps, maximize=Interval(0, 2))
    exponent = 0.5 * gamma(-index) * ((6 - 2j) ** index - 6**index + (3 + 2j) ** index - 3**index)
    if compensate == "full":
        exponent -= 1j * gamma(1 - index) * (6 ** (index - 1) - 3 ** (index - 1))
    elif compensate == "small":
        exponent -= 2j * measure.compensator()[0]
    x = ends(problem, [0], steps=12, control=[2.0])[:, 0]
    assert_mean(np.cos(x), np.exp(exponent / 2).real)
    assert_mean(np.sin(x), np.exp(exponent / 2).imag)
