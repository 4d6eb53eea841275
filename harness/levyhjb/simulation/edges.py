"""What a step's continuous part meets between its two ends: edges, and levels at which one acts.

How far it went past each is drawn from the law of a Brownian bridge's extreme (Gobet, 2000, for
absorption; Lépingle, 1995, for reflection). Looking at the ends alone would cost the order ½.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levyhjb.diagnostics.edges import NIL, Edge
from levyhjb.model import TINY, Array, Domain
from levyhjb.model.arrays import lengths
from levyhjb.model.domain import Face, gap, nearest
from levyhjb.model.interventions.base import LISTED, WAIT
from levyhjb.model.interventions.singular import Pushing
from levyhjb.model.interventions.stopping import Stopping
from levyhjb.simulation.dynamics import Dynamics, Flow
from levyhjb.simulation.strategy import Strategy

EXIT = -(2**20)  # the code of a path that an edge absorbs, which no policy has
_INSIDE = 1e-9  # of a length: how far within its level a push leaves a state, so that it waits
_CLEAR = 10  # standard deviations by which a step's drift carries a state clear of an edge


class Met(NamedTuple):
    ends: Array  # in the domain
    codes: Array  # EXIT, STOP or CANCEL where the path ends, and otherwise WAIT
    paid: Array  # for ending, or for pushes
    pushes: list[tuple[int, Array, Array]]  # the code of each, the paths it held back, and where


@dataclass(frozen=True, eq=False)
class Bridge:
    """The paths of a step, given both their ends. Prices are Brownian in their logarithm."""

    starts: Array
    flow: Flow
    h: float
    dynamics: Dynamics
    rng: np.random.Generator

    def depth(self, axis: int, side: int, place: float | Array) -> Array:
        """How far each went past a plane. For a price, that is in its logarithm."""
        start, end, variance = self.starts[:, axis], self.flow.ends[:, axis], self._variance
        variance = variance[:, axis]
        if self.dynamics.logarithmic[axis]:
            variance = variance / np.maximum(start, TINY**0.5) ** 2
            start, end, place = (np.log(np.maximum(own, TINY)) for own in (start, end, place))
        draws = self._draws.setdefault((axis, side), self._exponentials())
        return self._past(side * (place - start), side * (place - end), variance, draws)

    def leaves(self, ball: Domain) -> Array:
        outward = self.flow.ends - (ball.low + ball.high) / 2
        variance = self.flow.variance(outward / (lengths(outward)[:, None] + TINY))
        gaps = gap(ball, self.starts), gap(ball, self.flow.ends)
        return self._past(*gaps, variance, self._exponentials()) > 0

    def _past(self, first: Array, last: Array, variance: Array, draws: Array) -> Array:
        root = np.sqrt((first - last) ** 2 + 2 * self.h * variance * draws)
        return np.maximum((root - first - last) / 2, 0)

    def _exponentials(self) -> Array:
        return self.rng.standard_exponential(len(self.starts))

    @cached_property
    def _variance(self) -> Array:
        return self.flow.variance()

    @cached_property
    def _draws(self) -> dict[tuple[int, int], Array]:
        """Planes on one side share an extreme, so the farther is never passed alone."""
        return {}


def meet(strategy: Strategy, t: float, now: float, bridge: Bridge) -> Met:
    """The policy is that of the step's start t, and payments are those of its middle, `now`."""
    data, domain, count = strategy.problem.coefficients, strategy.problem.domain, len(bridge.starts)
    met = Met(bridge.flow.ends.copy(), np.zeros(count, int), np.zeros(count), [])
    shielded = {side: np.zeros(count, bool) for side in (-1, 1)}  # from an edge, by a push
    for action, side, places in _levels(strategy, t, bridge.starts):
        near = np.isfinite(places)
        depth = bridge.depth(0, side, np.where(near, places, bridge.starts[:, 0]))
        if not len(own := np.flatnonzero(near & (depth > 0) & (met.codes == 0))):
            continue
        if isinstance(action, Stopping):
            met.ends[own, 0], met.codes[own] = places[own], action.code
            met.paid[own] += action.payoff(now, met.ends[own])
        else:
            past = depth[own] + _INSIDE * strategy.lengths[0]
            on_level = places[own, None]
            shielded[side][own] = _push_back(action, now, (0, side), own, on_level, past, met)
    if domain is None:
        return met
    for face in domain.faces:
        depth = bridge.depth(face.axis, face.side, face.place) * ~shielded[face.side]
        if len(own := np.flatnonzero((depth > 0) & (met.codes == 0))):
            _at_face(strategy, t, face, own, depth[own], bridge, met)
    if domain.radius is not None:
        own, center = np.flatnonzero(bridge.leaves(domain)), (domain.low + domain.high) / 2
        outward = met.ends[own] - center
        met.ends[own] = center + outward * (domain.radius / (lengths(outward)[:, None] + TINY))
        met.codes[own[~_rescued(strategy, t, met.ends[own])]] = EXIT
    met.ends[:] = nearest(domain, met.ends)
    if len(own := np.flatnonzero(met.codes == EXIT)):
        ends = met.ends[own]
        paid = data.exit(now, ends)
        met.paid[own] += paid if data.dated else data.stopped(now, ends, paid)
    return met


def _levels(
    strategy: Strategy, t: float, starts: Array
) -> Iterator[tuple[Stopping | Pushing, int, Array]]:
    """On a line, the level on each side of each state, if one stops or pushes there; else NaN.

    A step could pass over a place to stop, which may be a single point.
    """
    listed = strategy.problem.coefficients.interventions
    actions = [own for own in listed if isinstance(own, Stopping | Pushing)]
    if not actions or (bands := strategy.bands(t)) is None:
        return
    band = bands.locate(starts[:, 0])
    for side in (-1, 1):
        beside = np.pad(bands.codes, 1)[1 + band + side] * (bands.codes[band] == WAIT)
        places = bands.ends[band + (side > 0)]
        for action in (own for own in actions if (beside == own.code).any()):
            yield action, side, np.where(beside == action.code, places, np.nan)


def _push_back(
    push: Pushing, t: float, way: tuple[int, int], own: Array, places: Array, past: Array, met: Met
) -> Array:
    """Undo, and pay for, all that went `past` these places, if the push leads back. Says where."""
    (axis, side), heading = way, push.heading(t, places)
    back = side * heading[:, axis] < 0
    amounts = np.divide(past, np.abs(heading[:, axis]), np.zeros(len(own)), where=back)
    met.ends[own] += amounts[:, None] * heading
    met.paid[own] += amounts * push.reward(t, places)
    met.pushes.append((push.code, own[back], places[back]))
    return back


def _at_face(
    strategy: Strategy, t: float, face: Face, own: Array, depth: Array, bridge: Bridge, met: Met
) -> None:
    """Where the policy pushes inwards on an edge, it pays for all that went past."""
    axis, side, place, kind = face
    if kind == "reflect":
        x, price = met.ends[own, axis], bridge.dynamics.logarithmic[axis]
        met.ends[own, axis] = x * np.exp(-side * depth) if price else x - side * depth
        return
    assert strategy.problem.domain is not None
    on_edge = nearest(strategy.problem.domain, met.ends[own])
    on_edge[:, axis] = place
    left, listed = np.ones(len(own), bool), strategy.problem.coefficients.interventions
    if pushes := [push for push in listed if isinstance(push, Pushing)]:
        codes = strategy.codes(t, on_edge)
        for push in pushes:
            if len(k := np.flatnonzero(codes == push.code)):
                left[k] = ~_push_back(push, t, (axis, side), own[k], on_edge[k], depth[k], met)
    rescued = _rescued(strategy, t, on_edge) & left
    put = rescued
    if kind == "absorb":
        put = rescued | (left & ~_avoided(strategy, t, face, bridge.starts[own], on_edge, bridge))
    met.ends[own[put]] = on_edge[put]
    met.codes[own[put & ~rescued]] = EXIT


def _avoided(
    strategy: Strategy, t: float, face: Face, starts: Array, on_edge: Array, bridge: Bridge
) -> Array:
    """Whether the control on the edge, if taken just before it, would carry the state clear.

    An insurer near ruin stops investing. The value is the limit of policies that do so ever later.
    """
    if not (controls := strategy.control(t, on_edge)).size:
        return np.zeros(len(starts), bool)
    flow = bridge.dynamics.flow(t, bridge.h, starts, controls, bridge.rng)
    inward, spread = -face.side * flow.drift[:, face.axis], flow.variance()[:, face.axis] / bridge.h
    return np.broadcast_to(inward > _CLEAR * np.sqrt(spread), len(starts))


def _rescued(strategy: Strategy, t: float, on_edge: Array) -> Array:
    """Whether the policy has an impulse there, which it would have used just before the edge."""
    listed = strategy.problem.coefficients.interventions
    moves = [own.code for own in listed if own.code >= LISTED and not isinstance(own, Pushing)]
    if not (moves and len(on_edge)):
        return np.zeros(len(on_edge), bool)
    return np.isin(strategy.codes(t, on_edge), moves)


def truncated(edges: list[Edge], starts: Array, flow: Flow, debts: Array) -> tuple[Flow, Array]:
    """Euler's step may pass an edge that the state cannot, as zero for a variance.

    The state then stays on the edge and owes the rest, which is the full truncation of Lord,
    Koekkoek and van Dijk (2010). Where the edge turns out to have noise or an outward drift, it
    is none, and the path goes on past it.
    """
    ends, debts = flow.ends + debts, np.zeros(debts.shape)
    for axis, side, place, _ in edges:
        gaps = side * (place - starts[:, axis])
        leaking = np.maximum(side * flow.drift[:, axis], 0), flow.variance()[:, axis]
        closed = np.logical_and(*np.broadcast_arrays(*(own <= NIL * own.max() for own in leaking)))
        own = ((gaps > 0) | ((gaps == 0) & closed)) & (side * (place - ends[:, axis]) < 0)
        debts[own, axis], ends[own, axis] = ends[own, axis] - place, place
    return flow._replace(ends=ends), debts
