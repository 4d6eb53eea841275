"""Control problems and games whose reward is chosen so that a given wave solves them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levyhjb.experiments.generated.dice import Dice, Generated
from levyhjb.experiments.generated.levy import draw_levy
from levyhjb.model import Array, Finite, Problem
from levyhjb.model.controls import Interval
from levyhjb.model.problem import Jumps


def manufactured(dice: Dice) -> Generated:
    """The solution is v = e^(growth (t − T)) cos(kx + phase) + tilt·x."""
    process, horizon, discount = draw_levy(dice, True), dice.scale(0.2, 3), dice.between(0, 0.2)
    k, phase = dice.scale(0.5, 4), dice.between(0, 6.28)
    growth, tilt = dice.between(-0.5, 1) / horizon, dice.pick(0.0, dice.between(-0.5, 0.5))
    sigma, push, pull = (
        process.volatility,
        dice.between(0.1, 0.6),
        dice.pick(0.0, dice.between(0, 1)),
    )
    band, cost = [sigma, sigma * dice.between(1.1, 2)], dice.scale(0.5, 5)
    kinds = ["volatility", "drift", "game", *["intensity"] * (process.measure is not None)]
    kind, sign = dice.pick(*kinds), dice.pick(-1, 1)
    player, best = ("maximize", np.maximum) if sign > 0 else ("minimize", np.minimum)

    def wave(t: float, x: Array) -> Array:
        return np.exp(growth * (t - horizon) + 1j * (k * x + phase))

    def reward(t: float, x: Array, u: Array) -> Array:
        """Less the equation's other terms, at the optimum."""
        own = wave(t, x)
        slope, bend = tilt - k * own.imag, -(k**2) * own.real / 2
        diffusion, jumps = sigma**2 * bend, (process.jumps(1j * k) * own).real
        rest = (
            (growth - discount) * own.real - discount * tilt * x + (process.mean - pull * x) * slope
        )
        if kind == "drift":
            optimal = np.clip(sign * slope / cost, -push, push)
            rest = rest + optimal * slope + sign * cost * (u**2 - optimal**2) / 2
        elif kind == "intensity":
            jumps = best(jumps / 2, 2 * jumps)
        else:
            diffusion = best(band[0] ** 2 * bend, band[1] ** 2 * bend)
        return -(rest + diffusion + jumps - (kind == "game") * sign * push * np.abs(slope))

    def drift(steered: Callable[[Array], Any]) -> Any:
        if pull:
            return lambda t, x, u: process.mean - pull * x + steered(u)
        return lambda t, x, u: process.mean + steered(u)

    own, other = (slice(1, 2), slice(1))[::sign]  # the minimiser's component comes first
    data: dict[str, Any] = {"drift": drift(lambda u: 0.0), "volatility": sigma}
    data |= {
        "volatility": {player: Finite(band), "volatility": lambda t, x, u: u},
        "drift": {player: Interval(-push, push), "drift": drift(lambda u: u)},
        "intensity": {player: Finite([0.5, 2])},
        "game": {
            player: Finite(band),
            "minimize" if sign > 0 else "maximize": Finite([-push, push]),
            "volatility": lambda t, x, u: u[..., own],
            "drift": drift(lambda u: u[..., other]),
        },
    }[kind]
    if process.measure is not None:
        intensity = (lambda t, x, u: u) if kind == "intensity" else 1.0
        data["jumps"] = Jumps(process.measure, intensity=intensity, compensate="full")

    def solution(t: float, x: Any) -> Any:
        return wave(t, x).real + tilt * x

    problem = Problem(
        horizon=horizon,
        discount=discount,
        reward=reward,
        terminal=lambda x: solution(horizon, x),
        **data,
    )
    at = dice.between(-1, 1)
    exact, words = float(solution(0.0, at)), f"{kind}, {process.name}{', reverting' * bool(pull)}"
    return Generated(problem, at, exact, dice.tolerance(exact, 3.0), words)
