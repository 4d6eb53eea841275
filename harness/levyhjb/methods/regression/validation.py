"""Forward validation: fresh paths under the fitted policy measure what the fits left out.

Each fit misses its step's result by a residual. To first order, the value at the start is off by
the discounted residuals that the optimally controlled path collects, in a game as for one player.
Their mean corrects the value. The same paths give the policy's own value, with the fitted solution
only as a control variate of mean zero: for one player, that is a bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.basis import BasisJet
from levyhjb.methods.regression.linearised import followed
from levyhjb.methods.regression.march import March
from levyhjb.methods.regression.marks import arrival_rates
from levyhjb.methods.regression.paths import Move, jump_sizes, just_before, move
from levyhjb.model import TINY, Array, Diffusion, blocks

_QUANTILES = [0.16, 0.5, 0.84]  # a standard deviation apart, for a normal
_GHOSTS = 8  # times the expected jumps, which are drawn to stand in for the compensator
_VISITS, _VISITORS = 4, 512  # the steps at which paths are kept, and how many of them


@dataclass(frozen=True, eq=False)
class Visit:
    """Some of the paths at one step, which stand for all paths over a stretch of time."""

    step: int
    duration: float
    points: Array
    controls: Array
    worth: Array


@dataclass(frozen=True, eq=False)
class Validation:
    corrections: Array  # the residuals that each path collected
    payoffs: Array  # what each path earned, less the control variate
    residuals: Array  # their root mean square at each step time
    typical: Array  # their mean magnitude, which a stray path cannot dominate
    unseen: float  # the misfit of the terminal value where no path went, times its probability
    visits: list[Visit]


def validate(run: March, points: Array, rng: np.random.Generator) -> Validation:
    """Rare jumps are drawn too often and weighed down, since they land where the fits are worst."""
    context, data = run.context, run.context.problem.coefficients
    points, worth = points.copy(), np.ones(len(points))  # discount factor times likelihood
    corrections, payoffs = np.zeros((2, len(points)))
    moments = np.zeros((run.steps + 1, 2))
    stretches = np.array_split(np.arange(run.steps), min(_VISITS, run.steps))
    durations = {own[len(own) // 2]: sum(run.times[k][1] for k in own) for own in stretches}
    visits = []
    for k, (t, h) in enumerate(run.times):
        thin = run.rules(k)
        rules = list(zip(context.fine(run.steps), thin, strict=True))
        for own in blocks(len(points), context.block):
            block = run.basis.at(points[own])
            jet = block.jet(run.coefficients[k + 1], h)
            values, controls = run.step(t, h, thin, block, jet)
            if k:
                residual = values - block.jet(run.coefficients[k]).value
                corrections[own] += worth[own] * residual
                moments[k] += _moments(residual, worth[own], run.scale)
            if rules and k in durations and own.start == 0:
                kept = (part[:_VISITORS].copy() for part in (points[own], controls, worth[own]))
                visits.append(Visit(k, durations[k], *kept))

            moved = move(context, rules, t, h, block.points, controls, rng, tilted=True)
            moved, growth = followed(run, t, h, block.points, jet, moved, rng)
            first, last = (t, block.points, controls), (just_before(t, h), moved.end, controls)
            decay = np.exp(h * (growth - (data.discount(*first) + data.discount(*last)) / 2))
            earned = h / 2 * (data.reward(*first) + decay * data.reward(*last))
            hedged = earned - _martingale(jet, moved, h, first, rng)
            likelihood = np.prod([jumps.likelihood for jumps in moved.arrivals], axis=0)
            payoffs[own] += worth[own] * (likelihood * hedged + (1 - likelihood) * jet.value)
            worth[own] *= likelihood * decay
            points[own] = moved.end
    terminal = data.terminal(points)
    residual = terminal - run.basis.evaluate(run.coefficients[-1], points)
    moments[-1] = _moments(residual, worth, run.scale)
    corrections += worth * residual
    (typical, squares), unseen = moments.T / len(points), _unseen(run, points, worth)
    payoffs += worth * terminal
    return Validation(corrections, payoffs, np.sqrt(squares), typical, unseen, visits)


def _moments(residuals: Array, worth: Array, most: float) -> Array:
    """Sums of magnitudes and of squares. They are cut off, for under heavy tails they diverge."""
    return worth @ np.minimum(np.abs(residuals), most)[:, None] ** [1, 2]


def tail_misfit(
    misfit: Callable[[Array], Array], slope: Callable[[Array], Array], ends: Array, worth: Array
) -> float:
    """The most that the terminal value's misfit weighs in a normal tail of the paths' ends.

    The tails are those along each axis, the diagonal and the fitted slope. A payoff that grows fast
    or starts late can have all its value there.
    """
    low, middle, high = np.quantile(ends, _QUANTILES, 0, weights=worth, method="inverted_cdf")
    ways = np.vstack(
        [np.eye(len(middle)), np.ones(len(middle)), slope(middle[None]) * (high - low)]
    )
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + TINY
    distances = np.arange(tuning.BULK + 0.25, tuning.FARTHEST_TAIL, 0.5)
    deviation = (high - low) / 2 * (1 + 2 / np.sqrt(len(ends)))  # two standard errors high
    misfits = misfit(middle + np.multiply.outer(np.append(distances, -distances), ways * deviation))
    chances = np.tile(0.5 * np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi), 2)
    return float(worth.mean() * (chances @ np.where(np.isfinite(misfits), misfits, 0)).max())


def _unseen(run: March, ends: Array, worth: Array) -> float:
    terminal, last = run.context.problem.coefficients.terminal, run.coefficients[-1]

    def misfit(states: Array) -> Array:
        return np.abs(terminal.unchecked(states) - run.basis.evaluate(last, states))

    return tail_misfit(misfit, lambda state: run.basis.at(state).jet(last).gradient, ends, worth)


def _martingale(
    jet: BasisJet,
    moved: Move,
    h: float,
    state: tuple[float, Array, Array],
    rng: np.random.Generator,
) -> Array:
    """The change in ψ that the step's noise causes. Its mean is zero, whatever ψ is."""
    t, points, controls = state
    total = (jet.gradient * moved.noise).sum(axis=1)
    total += jet.second_order(Diffusion(moved.noise[None, ..., None]))[0]
    for volatility in moved.volatilities:
        total -= h * jet.second_order(Diffusion(volatility[None]))[0]
    for jumps in moved.arrivals:
        if not jumps.expected.any():
            continue
        # Independent marks stand in for the compensator, so that no quadrature enters the bound.
        owners = np.flatnonzero(rng.random(len(points)) < _GHOSTS * jumps.expected)
        nodes = arrival_rates(jumps.rule).draw(rng.random(len(owners)))
        ghosts = jump_sizes(jumps.rule, t, points[owners], controls[owners], nodes)
        rare = jumps.expected < 0.5
        for paths, sizes, weights in (
            (jumps.owners, jumps.sizes, np.ones(len(points))),
            (owners, ghosts, -np.maximum(jumps.expected, 1 / _GHOSTS)),
        ):
            paths, sizes = paths[rare[paths]], sizes[rare[paths]]
            changes = jet.psi(points[paths] + sizes) - jet.value[paths]
            np.add.at(total, paths, weights[paths] * changes)
    return total
