"""The value of the best control that is constant in time and state, by plain simulation.

It shows how much of a case's value is due to its nonlinearity, and the spread of its payoff gives
errors a scale that no added constant can change. Nothing here uses the engine.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from levyhjb.model import AccuracyError, Array, InputError, Problem
from levyhjb.optimize.mesh import ControlMesh
from levyhjb.optimize.unbounded import Ranges

_ROUNDS = 20  # of replies in a game
_SETTLED = 1e-2  # the change in a control at which replies stop
_SEEDS = range(1, 33)  # of the paths that value a control
_SPREAD_PATHS = 512  # a scale needs only two digits


def best_constant(problem: Problem, at: Array, paths: int) -> float:
    """The control is found on so many paths, and valued on 32 times as many others."""
    return _best_moments(problem, at, paths)[0]


def payoff_spread(problem: Problem, at: Array) -> float:
    """The standard deviation of the payoff under the best constant control."""
    return float(np.sqrt(_best_moments(problem, at, _SPREAD_PATHS)[1]))


def _best_moments(problem: Problem, at: Array, paths: int) -> tuple[float, float]:
    """In a game the players reply to each other until they reach a saddle point."""
    ranges, payoff = Ranges.of(ControlMesh.of(problem)), _payoff(problem, at, paths, 0)
    control = ranges.inside(1)
    low = np.where(ranges.open[0], -np.inf, ranges.low)
    high = np.where(ranges.open[1], np.inf, ranges.high)

    def reply(sign: float) -> None:
        own, start = ranges.sign == sign, payoff(control)[0]

        def cost(components: Array) -> float:
            control[own] = components
            return -sign * (payoff(control)[0] - start)

        bounds = optimize.Bounds(low[own], high[own])
        result = optimize.minimize(cost, control[own], bounds=bounds, tol=1e-6)
        if not (result.success and np.isfinite(result.fun)):
            raise AccuracyError(f"The search for a best constant control failed: {result.message}")
        control[own] = result.x

    for _ in range(_ROUNDS):
        before = control.copy()
        for sign in np.unique(ranges.sign):
            reply(sign)
        if np.ptp(ranges.sign) == 0 or np.abs(control - before).max() < _SETTLED:
            break
    else:
        raise AccuracyError("The players' best constant replies do not settle on a saddle point.")
    # A payoff that is convex in a volatility has a local optimum at each end of its band.
    rivals = [control] if ranges.unbounded.any() or np.ptp(ranges.sign) else [control, low, high]
    fresh = (_payoff(problem, at, paths, seed) for seed in _SEEDS)
    moments = np.mean([list(map(own, rivals)) for own in fresh], axis=0)
    mean, variance = moments[np.argmax(ranges.sign[0] * moments[:, 0])]
    return float(mean), float(variance)


def _payoff(
    problem: Problem, at: Array, paths: int, seed: int
) -> Callable[[Array], tuple[float, float]]:
    """The payoff's mean and variance on fixed noise.

    An intensity only weighs the paths, so the mean is smooth. The weights are normalised, so that a
    constant in the payoff adds no noise.
    """
    data, rng, d = problem.coefficients, np.random.default_rng(seed), len(at)
    if "x" in data.volatility.uses or any(term.compensate != "none" for term in data.jumps):
        raise InputError("Constant controls are valued only for additive, uncompensated noise.")
    steps = 8 if any(c.uses & {"t", "x"} for c in data.running) else 1
    h, jumps = problem.horizon / steps, []
    uniform = stats.qmc.Sobol(steps * (d + len(data.jumps)), rng=rng).random(paths)
    uniform = np.clip(uniform, 1e-12, 1 - 1e-12).reshape(paths, steps, -1).swapaxes(0, 1)
    normals = special.ndtri(uniform[..., :d])
    for number, term in enumerate(data.jumps):
        counts = stats.poisson.ppf(uniform[..., d + number], h * term.measure.mass()).astype(int)
        marks = [term.measure.sample(int(own.sum()), seed=rng) for own in counts]
        jumps.append((term, term.measure.mass(), counts, marks))

    def payoff(control: Array) -> tuple[float, float]:
        x, u = np.tile(at, (paths, 1)), control[None]
        weight, discount, earned = np.ones(paths), np.ones(paths), np.zeros(paths)
        for k in range(steps):
            t, drift = k * h, data.drift(k * h, x, u)
            earned = earned + h * discount * data.reward(t, x, u)
            discount = discount * np.exp(-h * data.discount(t, x, u))
            end = x + h * drift + np.sqrt(h) * data.volatility(t, x, u) * normals[k]
            for term, mass, counts, marks in jumps:
                rate, owners = term.intensity(t, x, u), np.repeat(np.arange(paths), counts[k])
                weight = weight * rate ** counts[k] * np.exp(h * mass * (1 - rate))
                np.add.at(end, owners, term.size(t, x[owners], u, marks[k]))
            x = end + h / 2 * (data.drift(t + h, end, u) - drift)
        earned = earned + discount * data.terminal(x)
        mean = np.average(earned, weights=weight)
        return float(mean), float(np.average((earned - mean) ** 2, weights=weight))

    return payoff
