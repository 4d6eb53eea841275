"""A Lévy process seen through a change of variables, with kinked, broken and running payoffs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from levyhjb import measures
from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.levy import Law, Levy, draw_levy, normal_jumps
from levyhjb.model import Array, Problem
from levyhjb.model.problem import Jumps


@dataclass(frozen=True, eq=False)
class _Variable:
    """The state x = slope·y + Σ weights[s] e^(sy), with its dynamics written in x."""

    name: str
    slope: float
    weights: dict[float, float]
    drift: Callable[[Array], Any]
    volatility: Callable[[Array], Any]
    size: Callable[[Array, Array], Array] | None = None

    def __call__(self, y: float) -> float:
        return self.slope * y + sum(float(c * np.exp(s * y)) for s, c in self.weights.items())

    def mean(self, law: Law) -> float:
        parts = (c * law.transform(s) for s, c in self.weights.items())
        return self.slope * law.first_moment + sum(parts)

    def put(self, law: Law, level: float) -> float:
        """The integral of (x(level) − x)⁺."""
        parts = (
            c * (np.exp(s * level) * law.below(level) - law.below(level, s))
            for s, c in self.weights.items()
        )
        return self.slope * law.shortfall(level) + sum(parts)


@dataclass(frozen=True, eq=False)
class _Payoff:
    name: str
    function: Callable[[Array], Array]
    integral: Callable[[Law], float]
    unit: float


def terminal_payoff(dice: Dice) -> Generated:
    """One time in three the process runs on a clock whose speed jumps, or changes steadily."""
    process, horizon, discount = draw_levy(dice, False), dice.scale(0.1, 5), dice.between(0, 0.1)
    variable = _variable(dice, process)
    payoff = _payoff(dice, variable, _spread(process, horizon))
    change, turn = dice.between(-0.7, 1.5), dice.between(0.05, 0.95)
    clock, speed, share = dice.pick(
        *[("steady", None, 1.0)] * 4,
        ("stepped", lambda t: 1 + change * (t > turn * horizon), 1 + change * (1 - turn)),
        ("ramped", lambda t: 1 + change * t / horizon, 1 + change / 2),
    )
    exact = payoff.integral(Law.at_time(process, share * horizon, np.exp(-discount * horizon)))
    dynamics = _dynamics(process, variable, speed)
    problem = Problem(horizon=horizon, discount=discount, terminal=payoff.function, **dynamics)
    kind = f"{payoff.name}, {process.name}, {variable.name}, {clock} clock"
    return Generated(problem, variable(0), exact, dice.tolerance(exact, payoff.unit), kind)


def running_payoff(dice: Dice) -> Generated:
    process, horizon, discount = draw_levy(dice, True), dice.scale(0.1, 5), dice.between(0.01, 0.1)
    variable = _variable(dice, process)
    payoff = _payoff(dice, variable, _spread(process, horizon))
    exact = payoff.integral(Law.until(process, horizon, discount))
    problem = Problem(
        horizon=horizon,
        discount=discount,
        reward=lambda t, x, u: payoff.function(x),
        terminal=0.0,
        **_dynamics(process, variable, None),
    )
    kind = f"{payoff.name}, {process.name}, {variable.name}"
    return Generated(
        problem, variable(0), exact, dice.tolerance(exact, horizon * payoff.unit), kind
    )


def plane(dice: Dice) -> Generated:
    """A payoff on w·X, which is a Lévy process, for w along an axis, a diagonal or neither."""
    horizon, discount, rho = dice.scale(0.2, 2), dice.between(0.01, 0.1), dice.between(-0.7, 0.7)
    sigmas = np.array([dice.between(0.15, 0.4), dice.between(0.15, 0.4)])
    root = sigmas[:, None] * np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])
    drift = np.array([dice.between(-0.1, 0.1), dice.between(-0.1, 0.1)])
    w = np.array(dice.pick([1.0, 0.0], [0.5, 0.5], [dice.between(0.3, 1), dice.between(-1, -0.3)]))
    rate, mean = dice.pick(0.0, dice.scale(0.2, 2)), np.array([dice.between(-0.2, 0.1)] * 2)
    sigma = float(np.linalg.norm(w @ root))
    process = Levy("", w @ drift, sigma, None, normal_jumps(rate, w @ mean, sigma / 2))
    jumps = Jumps(measures.MultivariateNormal(rate, mean, root @ root.T / 4), compensate="full")
    payoff = _payoff(dice, _Variable("", 1, {}, np.array, np.array), _spread(process, horizon))
    data: dict[str, Any]
    if running := dice.pick(True, False):
        data = {"terminal": 0.0, "reward": lambda t, x, u: payoff.function(x @ w)}
        exact = payoff.integral(Law.until(process, horizon, discount))
    else:
        data = {"terminal": lambda x: payoff.function(x @ w)}
        exact = payoff.integral(Law.at_time(process, horizon, np.exp(-discount * horizon)))
    problem = Problem(
        horizon=horizon,
        dimension=2,
        drift=drift,
        volatility=root,
        discount=discount,
        jumps=jumps if rate else None,
        **data,
    )
    kind = f"{'running ' * running}{payoff.name} on {w.tolist()}{', jumps' * bool(rate)}"
    tol = dice.tolerance(exact, payoff.unit * horizon**running, 3e-4, 1e-2)
    return Generated(problem, [0.0, 0.0], exact, tol, kind)


def _variable(dice: Dice, process: Levy) -> _Variable:
    """Jumps are fully compensated, so the drift is the generator of Y applied to x(y)."""
    sigma, up, down = process.volatility, process.cumulant(1.0), process.cumulant(-1.0)
    start, spot = dice.pick(0.0, dice.between(-5, 5)), dice.pick(1.0, 100.0)
    plain = _Variable("as it is", 1, {0: start}, lambda x: process.mean, lambda x: sigma)
    price = _Variable(
        "exponential",
        0,
        {1: spot},
        lambda x: up * x,
        lambda x: sigma * x,
        lambda x, z: x * np.expm1(z),
    )
    hyperbolic = _Variable(
        "sinh",
        0,
        {1: 0.5, -1: -0.5},
        lambda x: (up + down) / 2 * x + (up - down) / 2 * np.hypot(1, x),
        lambda x: sigma * np.hypot(1, x),
        lambda x, z: 2 * x * np.sinh(z / 2) ** 2 + np.hypot(1, x) * np.sinh(z),
    )
    return dice.pick(plain, price, hyperbolic)


def _dynamics(
    process: Levy, variable: _Variable, speed: Callable[[float], float] | None
) -> dict[str, Any]:
    """Each coefficient names only the arguments that it depends on, as a user's would."""

    def coefficient(function: Callable[[Array], Any], power: float) -> Any:
        if variable.size is None:
            level = function(np.zeros(1))
            return level if speed is None else lambda t, x, u: level * speed(t) ** power
        if speed is None:
            return lambda t, x, u: function(x)
        return lambda t, x, u: function(x) * speed(t) ** power

    move, jumps = variable.size, None
    if process.measure is not None:
        size = None if move is None else lambda t, x, u, z: move(x, z)
        intensity = 1.0 if speed is None else lambda t, x, u: speed(t)
        jumps = Jumps(process.measure, size, intensity, "full")
    drift, volatility = coefficient(variable.drift, 1), coefficient(variable.volatility, 0.5)
    return {"drift": drift, "volatility": volatility, "jumps": jumps}


def _spread(process: Levy, horizon: float) -> float:
    """About the standard deviation of Y at the horizon."""
    return float(np.sqrt(horizon * (process.cumulant(1.0) + process.cumulant(-1.0))))


def _payoff(dice: Dice, variable: _Variable, spread: float) -> _Payoff:
    """Its first level is the start itself, or close to it, or anywhere within reach."""
    first = spread * dice.pick(0.0, dice.between(-0.1, 0.1), *[dice.between(-1.5, 1.5)] * 3)
    second = first + spread * dice.scale(0.1, 2)
    low, high, unit = variable(first), variable(second), variable(spread) - variable(0)

    def call(law: Law, level: float) -> float:
        return variable.put(law, level) + variable.mean(law) - variable(level) * law.transform(0.0)

    return dice.pick(
        _Payoff("put", lambda x: np.maximum(low - x, 0), lambda m: variable.put(m, first), unit),
        _Payoff("call", lambda x: np.maximum(x - low, 0), lambda m: call(m, first), unit),
        _Payoff(
            "call spread",
            lambda x: np.clip(x - low, 0, high - low),
            lambda m: call(m, first) - call(m, second),
            high - low,
        ),
        _Payoff("digital", lambda x: 1.0 * (x < low), lambda m: m.below(first), 1.0),
        _Payoff(
            "corridor",
            lambda x: 1.0 * ((low <= x) & (x <= high)),
            lambda m: m.below(second) - m.below(first),
            1.0,
        ),
    )
