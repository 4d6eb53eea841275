"""Paths of the controlled jump-diffusion until they leave the domain, and what they earn.

Coefficients are frozen over a step, which ends early at a jump. So every jump is seen where it
lands, and between jumps a bridge finds the crossings. A fitted solution is a control variate: its
martingale is subtracted, which changes the variance of the payoffs and not their mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from levyhjb.methods.regression.forward.crossing import Edges, Noise
from levyhjb.methods.regression.forward.jumps import MOST_JUMPS, Marks, too_frequent
from levyhjb.methods.regression.forward.level import Level
from levyhjb.methods.regression.killed.policy import NetworkJet
from levyhjb.model import TINY, AccuracyError, Array, blocks
from levyhjb.scheme.truncation import Truncation

_VISITS, _VISITORS = 32, 512  # the most steps, in a path's life, at which so many paths are kept
_BLOCK = 2**14  # paths in one move, which bounds its memory
_OVERHEAD = 500  # paths, whose move costs as much as the calls that any move makes

# Maps a time, the numbers of some paths and their states to their controls and a control variate.
Steering = Callable[[float, Array, Array], tuple[Array, NetworkJet | None]]


class Visit(NamedTuple):
    """Some of the paths at one time, which stand for all paths over a stretch of time."""

    t: float
    points: Array
    weights: Array  # the stretch times the discount factor, over the number of paths


@dataclass(frozen=True, eq=False)
class Outcome:
    payoffs: Array  # less the control variate
    times: Array  # at which the paths ended
    ends: Array
    paid: Array  # there, by the terminal value or the exit
    lasted: Array  # whether each reached the horizon
    crept: Array  # or ended on an edge, and not by a jump
    visits: list[Visit]
    moves: int  # of all paths together


def simulate(
    level: Level,
    steering: Steering,
    starts: Array,
    rng: np.random.Generator,
    first: Array | int = 0,
) -> Outcome:
    """Paths from these states, each of which sets out at the beginning of its `first` step."""
    paths, problem = _Paths(level, steering, starts, rng), level.context.problem
    first, visits = np.broadcast_to(first, len(starts)), []
    stride, last = ceil(level.steps * level.life / problem.horizon / _VISITS), first.max()
    for k, (t, h) in enumerate(level.times):
        live = np.flatnonzero(paths.alive & (first <= k))
        if k >= last and not len(live):
            break
        if k % stride == stride // 2 and len(live):
            kept = live[:_VISITORS]
            share = stride * h * len(live) / (len(kept) * len(starts))
            visits.append(Visit(t + h / 2, paths.points[kept], share * paths.worth[kept]))
        left = np.full(len(live), h)
        while len(live):
            for own in blocks(len(live), _BLOCK):
                left[own] -= paths.move(t + h / 2, live[own], left[own])
            paths.times[live] = t + h - left
            going = paths.alive[live] & (left > 0)
            live, left = live[going], left[going]
    if len(live := np.flatnonzero(paths.alive)):
        paths.paid[live] = problem.coefficients.terminal(paths.points[live])
    payoffs = paths.earned + paths.worth * paths.paid
    if not np.isfinite(payoffs).all():
        raise AccuracyError(
            "The payoffs of the simulated paths overflow, so the value may be infinite. Shorten "
            "the horizon, or bound the data."
        )
    ends = paths.times, paths.points, paths.paid, paths.alive, paths.crept
    return Outcome(payoffs, *ends, visits, paths.moves)


class _Paths:
    def __init__(
        self, level: Level, steering: Steering, starts: Array, rng: np.random.Generator
    ) -> None:
        self.level, self.steering, self.rng = level, steering, rng
        self.data, self.edges = level.context.problem.coefficients, level.edges
        self.points = self.edges.within(starts, level.context.length)
        self.worth, self.moves = np.ones(len(starts)), 0
        self.earned, self.paid, self.times = np.zeros((3, len(starts)))
        self.alive, self.crept = np.ones(len(starts), bool), np.zeros(len(starts), bool)
        self.marks = [Marks(own, level.ghosts(own), rng) for own in level.rules]

    def move(self, t: float, live: Array, left: Array) -> Array:
        """Move these paths until the time `left` is up, they jump or they exit. Gives that time."""
        data, rng, start = self.data, self.rng, self.points[live]
        controls, jet = self.steering(t, live, start)
        drift, noise, rates = self.level.coefficients(t, start, controls, rng)
        if (most := (rates.sum(axis=0) * left).max()) > MOST_JUMPS:
            raise too_frequent(most)
        waits = rng.standard_exponential(rates.shape) / (rates + TINY)
        spans, cause = (own(np.vstack([left, waits]), axis=0) for own in (np.min, np.argmin))
        end = start + spans[:, None] * drift + noise.draw(spans, rng)
        crept, share, places = self.edges.crossed(start, end, spans, noise, rng)
        end[crept], spans[crept], cause[crept] = places, share * spans[crept], 0

        before, after = (t, start, controls), (t, end, controls)
        decay = np.exp(-spans * (data.discount(*before) + data.discount(*after)) / 2)
        earned = spans * (data.reward(*before) + decay * data.reward(*after)) / 2
        if jet is not None:
            earned -= np.einsum("ni,ni->n", jet.gradient, end - start - spans[:, None] * drift)
        ended = np.zeros(len(live), bool)
        ended[crept] = self.crept[live[crept]] = True
        for number, (marks, rate) in enumerate(zip(self.marks, rates, strict=True), start=1):
            jumped, size = np.flatnonzero(cause == number), marks.rule.term.size
            drawn = marks.take(len(live))
            if jet is not None:
                earned -= _jump_martingale(marks.rule, jet, controls, drawn, jumped, rate * spans)
            if len(jumped):
                was = end[jumped]
                end[jumped] = was + size(t, was, controls[jumped], drawn[jumped, 0])
                ended[jumped] = _left(self.edges, was, end[jumped])
        if ended.any():
            self.paid[live[ended]] = data.exit(t, end[ended])
        if len(crept) and len(noise.volatilities) > 1:
            self.paid[live[crept]] += self._overshot(t, places, noise[crept])
        self.earned[live] += self.worth[live] * earned
        self.worth[live] *= decay
        self.points[live], self.alive[live] = end, ~ended
        self.moves += len(live) + _OVERHEAD
        return spans

    def _overshot(self, t: float, places: Array, noise: Noise) -> Array:
        """Small jumps pass the edge, where the Brownian motion that stands in for them stops on it.

        Their share of the crossings is their share of the variance.
        """
        normals, beyond = (
            self.edges.nearest_normal(places),
            self.edges.beyond(places, self.level.context.length),
        )
        share = 1 - Noise(noise.volatilities[:1]).across(normals) / (noise.across(normals) + TINY)
        return share * (self.data.exit(t, beyond) - self.data.exit(t, places))


def _jump_martingale(
    rule: Truncation, jet: NetworkJet, controls: Array, marks: Array, jumped: Array, expected: Array
) -> Array:
    """The change that the jumps would make at the start of the move, less its mean."""
    t, points = jet.t, jet.points
    sizes = rule.term.size(t, points[:, None], controls[:, None], marks)
    landings = points[:, None] + np.broadcast_to(sizes, (*marks.shape[:2], points.shape[1]))
    total = -expected * (jet.psi(landings[:, 1:]).mean(axis=1) - jet.value)
    total[jumped] += jet.psi(landings[jumped, 0]) - jet.value[jumped]
    return total


def _left(edges: Edges, before: Array, after: Array) -> Array:
    """Whether jumps land on or beyond an edge. A path that starts on one counts as inside it."""
    gaps = edges.gaps(after)
    return np.any((gaps <= 0) & (gaps < edges.gaps(before)), axis=1)
