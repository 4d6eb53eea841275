"""Paths under the fitted policy, with what they earn less the martingale of the fitted value V.

An increment of the martingale is V after a step less its nested mean. The same nested samples give
the first-order change of that mean under another control. So nothing rests on the fit being right,
or on its gradient and its control agreeing with its value.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from levyhjb.model import AccuracyError, Array, Coefficients
from levyhjb.simulation.bounds import reading
from levyhjb.simulation.bounds.choices import Choice, Freedom, SingularError
from levyhjb.simulation.bounds.cubature import Rules
from levyhjb.simulation.bounds.deviation import Deviation
from levyhjb.simulation.bounds.mixture import Laws, Mixture
from levyhjb.simulation.bounds.nested import nested_means
from levyhjb.simulation.bounds.transition import Function, Transition
from levyhjb.simulation.course import Course
from levyhjb.simulation.dynamics import Dynamics

_DECAY_TOLERANCE = 1e-6  # of the search for the largest discount, times the horizon


@dataclass(frozen=True, eq=False)
class Level:
    """One time grid, and the nested samples that each of its steps takes."""

    course: Course
    dynamics: Dynamics
    times: Array
    factors: int  # Brownian motions
    pairs: int  # of normal vectors
    strata: int  # of each jump term's marks


class Stage(NamedTuple):
    """One step of all paths. Players are known by their signs, +1 for the maximiser."""

    gain: Array  # the reward less the martingale's increment, in the money of the step's start
    decay: Array
    reached: Array  # V at the end, or what an edge paid
    ended: Array  # whether an edge absorbed the path
    payoffs: dict[int, Array]  # of stopping at the start, if that is allowed
    stops: dict[int, Array]  # whether the fitted rule does
    deviations: dict[int, Deviation]


class Walk(NamedTuple):
    stages: list[Stage]
    weights: Array  # (2, n), for means under the fitted policy and under the base law


def walk(level: Level, freedoms: list[Freedom], count: int, rng: np.random.Generator) -> Walk:
    """Raises SingularError for a player of these who can do more than change the measure."""
    paths = _Paths(level, freedoms, count, rng)
    stages = [paths.step(*ends) for ends in pairwise(level.times.tolist())]
    return Walk(stages, paths.mixture.weights())


class _Paths:
    def __init__(
        self, level: Level, freedoms: list[Freedom], count: int, rng: np.random.Generator
    ) -> None:
        self.level, self.freedoms, self.rng = level, freedoms, rng
        self.fit, self.data = level.course.strategies[0], level.dynamics.problem.coefficients
        self.states = np.tile(level.course.at, (count, 1))
        self.debts = np.zeros(self.states.shape)
        self.least = {own.sign: np.ones(count) for own in freedoms}
        self.mixture = Mixture.of(freedoms, bool(self.data.jumps), count, rng)
        self.rules = Rules.drawn(count, level.factors, level.pairs, level.strata, rng)
        # A decision that shared its noise with the martingale would foresee that noise.
        few = min(level.pairs, level.factors), level.strata // 2
        looks = bool(self.data.interventions)
        self.looking = Rules.drawn(count, level.factors, *few, rng) if looks else None

    def step(self, start: float, end: float) -> Stage:
        dynamics, data, rng, states = self.level.dynamics, self.data, self.rng, self.states
        t, h, value = (start + end) / 2, end - start, partial(reading.value, self.fit, end)
        controls = self.fit.control(start, states)
        edges = self.level.course.edges[0]
        step = Transition.of(dynamics, t, h, states, controls, self.debts, edges, rng)
        choices = [_choice(own, step, rng) for own in self.freedoms]
        laws = Laws.of(choices, step.rates, h, dynamics.problem.horizon)

        self.rules = self.rules.following(rng)
        gradient = self._gradient(start) if any(map(_steers, choices)) else None
        means = nested_means(step, value, laws.base, self.rules, rng, gradient)
        lost = -h * data.discount(t, states, controls)
        decay, reward = np.exp(lost), h * special.exprel(lost) * data.reward(t, states, controls)

        payoffs, stops = _payoffs(data, start, states), {}
        if self.looking is not None:
            self.looking = self.looking.following(rng)
            ahead = nested_means(step, value, step.rates, self.looking, rng).value
            stops = {
                sign: sign * (own - reward - decay * ahead) > 0 for sign, own in payoffs.items()
            }
        elif payoffs:
            codes = self.fit.codes(start, states)
            stops = {own.sign: codes == own.code for own in data.dated}

        deviations = {}
        for choice in choices:
            least = self.least[sign := choice.freedom.sign]
            deviations[sign] = Deviation(choice, h, means, laws.base, least)
            self.least[sign] = least * np.exp(-h * _largest_discount(choice))
        reached, ended = self._move(step, laws, value)
        gain = reward - decay * (reached - means.value)
        return Stage(gain, decay, reached, ended, payoffs, stops, deviations)

    def _move(self, step: Transition, laws: Laws, value: Function) -> tuple[Array, Array]:
        """V at the ends, and which were absorbed. Those go on unheeded from where they were."""
        normals, counts = self.mixture.draw(laws, self.level.factors, step.h, self.rng)
        free = step.flowed(step.shocks(normals[:, None]))
        ends = step.held(free)
        self.debts = (free - ends)[:, 0]
        chance, paid = step.crossing(ends)
        for sampler, own in zip(step.dynamics.samplers, counts, strict=True):
            ends = step.jumped(sampler, ends, own[:, None], self.rng)
        if not np.isfinite(ends).all():
            raise AccuracyError(
                "The simulated states overflow, so the value may be infinite. Shorten the horizon, "
                "or bound the coefficients."
            )
        crossed = self.rng.random(chance.shape) < chance
        ended = crossed | ~step.alive(ends)
        self.states = np.where(ended, self.states, ends[:, 0])
        return np.where(crossed, paid, step.landed(value, ends))[:, 0], ended[:, 0]

    def _gradient(self, t: float) -> Array:
        """The control variate for the slopes. Whole frames of nested samples need none."""
        if self.level.pairs % self.level.factors:
            return reading.gradient(self.fit, t, self.states)
        return np.zeros(self.states.shape)


def _choice(freedom: Freedom, step: Transition, rng: np.random.Generator) -> Choice:
    where = step.t, step.states, step.controls
    compensators = tuple(
        own.drift(*where, rng) if "u" in own.term.intensity.uses else None
        for own in step.dynamics.samplers
    )
    nonzero = tuple(own if own is not None and own.any() else None for own in compensators)
    choice = Choice(freedom, step.dynamics, *where, nonzero)
    choice.check(freedom.probes[:, None])
    return choice


def _steers(choice: Choice) -> bool:
    drift = choice.dynamics.problem.coefficients.drift
    return "u" in drift.uses or any(own is not None for own in choice.compensators)


def _largest_discount(choice: Choice) -> Array:
    problem = choice.dynamics.problem
    discount = partial(choice.read, problem.coefficients.discount)
    if "u" not in problem.coefficients.discount.uses:
        return discount()[0]
    largest = choice.best(discount, _DECAY_TOLERANCE / problem.horizon)
    if np.isinf(largest).any():
        raise SingularError(choice.freedom.sign)
    return largest


def _payoffs(data: Coefficients, t: float, states: Array) -> dict[int, Array]:
    if len(data.dates) and not data.is_date(t):
        return {}
    both = {1: data.obstacle, -1: data.ceiling}
    return {sign: own(t, states) for sign, own in both.items() if own is not None}
