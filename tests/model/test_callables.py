"""Callables that read more than they name, or mean something else than they seem to."""

import sys
from contextlib import suppress

import numpy as np
import pytest

from levyhjb import Finite, InputError, Jumps, MonteCarlo, Problem, measures, solve

pytestmark = pytest.mark.filterwarnings("ignore:Fahim's scheme")
METHODS = {
    **{name: {"scheme": name, "tol": 1e-4} for name in ("fahim", "policy", "finite-difference")},
    "montecarlo": {"engine": MonteCarlo(paths=1024, replicates=3)},
}
every_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def compute(formula):
    return eval(formula, {"np": np}, sys._getframe(1).f_locals)


def forgiving(formula):
    """Looks for arrays and floats among its caller's names, and swallows every exception."""
    names = {}
    for name, value in sys._getframe(1).f_locals.items():
        with suppress(Exception):
            names[name] = np.asarray(value, dtype=float)
    return eval(formula, {"t": 0.0}, names)


@every_method
@pytest.mark.parametrize("helper", [compute, forgiving])
def test_a_formula_that_reaches_time_through_its_frame(helper, options):
    problem = Problem(
        horizon=1, volatility=lambda t, x, u: helper("0.2 + 0.6 * t"), terminal=np.cos
    )
    solution = solve(problem, 1.0, **options)
    assert abs(solution.value - np.cos(1) * np.exp(-0.14)) <= solution.error < 5e-3


@every_method
def test_a_formula_that_reaches_state_control_and_mark_through_its_frame(options):
    problem = Problem(
        horizon=1,
        maximize=Finite([0, 0.3]),
        drift=lambda t, x, u: compute("u - x"),
        volatility=0.3,
        jumps=Jumps(
            measures.PointMasses([0.1], [1]), lambda t, x, u, z: compute("2 * z"), 1, "none"
        ),
        terminal=lambda x: x,
    )
    solution = solve(problem, 1.0, **options)
    assert abs(solution.value - (0.5 + 0.5 / np.e)) <= solution.error < 1e-2


def test_an_argument_that_is_never_read_still_opens_the_fast_paths():
    problem = Problem(horizon=1, drift=lambda t, x, u: compute("2 * t"), terminal=np.cos)
    assert problem.coefficients.drift.uses == {"t"}


@every_method
def test_an_argument_that_is_reached_only_at_some_times_is_named(options):
    problem = Problem(
        horizon=1, volatility=lambda t, x, u: compute("1 + x**2") if t > 0.5 else 1, terminal=np.cos
    )
    with pytest.raises(InputError, match="volatility reads x through its frame"):
        solve(problem, **options)


@every_method
def test_np_vectorize_does_not_truncate(options):
    problem = Problem(
        horizon=1,
        volatility=0.5,
        discount=np.vectorize(lambda t, x, u: 0 if x < -50 else 0.5),
        terminal=np.vectorize(lambda x: max(0, x)),
    )
    solution = solve(problem, **options)
    assert abs(solution.value - 0.5 / np.sqrt(2 * np.pi * np.e)) <= solution.error < 5e-3


@every_method
@pytest.mark.parametrize("strike", [0, -4, 1])
def test_np_vectorize_inside_a_function_is_named(strike, options):
    call = np.vectorize(lambda x: max(0, x - strike))
    problem = Problem(horizon=1, volatility=0.5, terminal=lambda x: 0.9 * call(x))
    with pytest.raises(InputError, match=r"terminal .*np.vectorize.*otypes"):
        solve(problem, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": lambda t, x, k=1.0: k}, "u would replace the default of k"),
        ({"obstacle": lambda x, strike=1: strike - x}, "x would replace the default of strike"),
        ({"drift": lambda x, t, u: x}, r"\(t, x, u\).* in that order"),
        (
            {"jumps": Jumps(measures.Normal(1, 0, 1), lambda t, x, z, scale=2: scale * z)},
            "z would replace the default of scale",
        ),
    ],
)
def test_an_argument_that_would_land_in_the_wrong_parameter(changes, message):
    with pytest.raises(InputError, match=message):
        Problem(horizon=1, terminal=np.cos, maximize=Finite([0, 2]), **changes)


@pytest.mark.parametrize(
    "drift", [lambda t, x, u=0: u, lambda t, s, a=None: a, lambda t, x, u, k=1.0: k * u]
)
def test_defaults_that_swallow_nothing_are_taken(drift):
    problem = Problem(horizon=1, terminal=lambda x: x, maximize=Finite([0, 2]), drift=drift)
    assert solve(problem).value == pytest.approx(2, abs=1e-5)
