"""A block of paths that follow the policy: they act at each step's start, and then move."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from levyhjb.model import AccuracyError, Array
from levyhjb.model.domain import gap
from levyhjb.model.interventions.base import WAIT
from levyhjb.model.interventions.impulse import Moving
from levyhjb.model.interventions.singular import Pushing
from levyhjb.model.interventions.stopping import Stopping
from levyhjb.model.regimes import interventions_in
from levyhjb.simulation import moves
from levyhjb.simulation.course import Course
from levyhjb.simulation.edges import EXIT, Bridge, meet, truncated
from levyhjb.simulation.record import Record

_MOST_ACTIONS = 64  # in a row. A path that would go on does so at the next step.
_AIM = 100  # steps of a path that take as long as aiming its impulse
_SEARCH = 5  # steps that take as long as the search for an impulse or for the end of a push


class Walk:
    """`payoffs` are the discounted payments so far, and `noise` the control variate's sum.

    `work` counts the steps of all paths, and `calls` what costs the same for few paths as for many.
    """

    def __init__(
        self, course: Course, count: int, h: float, rng: np.random.Generator, record: Record | None
    ) -> None:
        self.course, self.rng, self.record = course, rng, record
        self.dynamics = [own.for_step(h) for own in course.dynamics]
        self.states, self.regimes = np.tile(course.at, (count, 1)), np.full(count, course.regime)
        sets = [(own.minimize, own.maximize) for own in course.system.problems]
        self.widths = [sum(own.dimension for own in pair if own is not None) for pair in sets]
        self.controls = np.zeros((count, max(self.widths)))
        self.weights, (self.payoffs, self.noise) = np.ones(count), np.zeros((2, count))
        self.ended, self.outside = np.full(count, np.inf), np.zeros(count, bool)
        self.debts = np.zeros(self.states.shape) if any(course.edges) else None
        self.live, self.work, self.calls = np.arange(count), 0, 0

    def step(self, t: float, h: float, jumping: float | None = None) -> None:
        """It ends with the jumps of a time `jumping`, by default its own."""
        jumping = jumping or h
        self.act(t)
        read, groups = self._read_at(t), list(self._by_regime(self.live))
        for regime, own in groups:
            strategy, x = self.course.strategies[regime], self.states[own]
            self.controls[own, : self.widths[regime]] = strategy.control(read, x)
            self.outside[own] |= strategy.outside(x)
        self.note(t)
        self.work, self.calls = self.work + len(self.live), self.calls + len(groups)
        for regime, own in groups:
            self._move(regime, own, t, h, jumping)
        self.live = self.live[self.ended[self.live] == np.inf]
        if self.course.system.rates.any():
            self._follow_chain(t + h / 2, jumping)

    def finish(self, t: float) -> None:
        """At the horizon. Whether to stop there needs no policy."""
        self.act(t, last=True)
        for regime, own in self._by_regime(self.live):
            data, x = self.course.system.problems[regime].coefficients, self.states[own]
            self.payoffs[own] += self.weights[own] * data.stopped(t, x, data.terminal(x))
        self.note(t, last=True)

    def note(self, t: float, last: bool = False) -> None:
        if self.record is not None:
            self.record.note(t, self.states, self.controls, self.regimes, last)

    def to_come(self) -> Array:
        """With an infinite horizon, the discounted value that the solution gives each path."""
        values = np.zeros(len(self.states))
        for regime, own in self._by_regime(self.live):
            variate = self.course.variates[regime]
            values[own] = self.weights[own] * variate.value(0.0, self.states[own])
        return values

    def act(self, t: float, last: bool = False) -> None:
        """Until all wait. Those that have just moved or switched may act again."""
        active = self.live
        for _ in range(_MOST_ACTIONS):
            again = [self._act(*own, t, last) for own in list(self._by_regime(active))]
            if not len(active := np.concatenate([active[:0], *again])):
                break
        self.live = self.live[self.ended[self.live] == np.inf]

    def _act(self, regime: int, which: Array, t: float, last: bool) -> Array:
        system, strategy, read = (
            self.course.system,
            self.course.strategies[regime],
            self._read_at(t),
        )
        data = strategy.problem.coefficients
        offered = [*interventions_in(system, regime), *(data.dated if data.is_date(t) else ())]
        offered = [own for own in offered if not (last and isinstance(own, Stopping))]
        if not offered:
            return which[:0]
        codes, again = strategy.codes(read, self.states[which]), [which[:0]]
        for action in offered:
            chosen = codes < 0 if action.code < 0 else codes == action.code
            if not len(own := which[chosen]):
                continue
            x = to = self.states[own]
            if isinstance(action, Stopping):
                rewards, self.ended[own] = action.payoff(read, x), t
            elif isinstance(action, Moving):
                to, rewards = moves.impulses(strategy, action, read, x, self.course.at)
            elif isinstance(action, Pushing):
                to, rewards = moves.pushes(strategy, action, read, x)
            else:
                assert system.switching_cost is not None
                self.regimes[own] = -1 - codes[chosen]
                rewards = -action.sign * system.switching_cost[regime, self.regimes[own]]
            self.states[own] = to
            self.payoffs[own] += self.weights[own] * rewards
            self._log(t, own, codes[chosen], x, regime)
            if isinstance(action, Moving | Pushing):
                self.calls += _SEARCH
                self.work += _AIM * len(own) * isinstance(action, Moving)
                self._land(t, own, regime, action)
            changed = (to != x).any(axis=1) | (self.regimes[own] != regime)
            again.append(own[changed & (self.ended[own] == np.inf)])
        return np.concatenate(again)

    def _land(self, t: float, own: Array, regime: int, move: Moving | Pushing) -> None:
        """On an absorbing edge a path ends. A push stops just short of it, if that is better."""
        strategy, read, x = self.course.strategies[regime], self._read_at(t), self.states[own]
        if move.domain is None or not (on := gap(move.domain, x, "absorb") <= 0).any():
            return
        own, x = own[on], x[on]
        paid = strategy.problem.coefficients.exit(read, x) + np.zeros(len(x))
        if isinstance(move, Pushing):
            leaves = move.sign * (paid - strategy.field.value(read, strategy.readable(x))) >= 0
            own, paid = own[leaves], paid[leaves]
        self.payoffs[own] += self.weights[own] * paid
        self.ended[own] = t
        self._log(t, own, np.full(len(own), EXIT), self.states[own], regime)

    def _move(self, regime: int, own: Array, t: float, h: float, jumping: float) -> None:
        """A path that ends within the step is taken to end in its middle."""
        course, rng, now = self.course, self.rng, self._read_at(t + h / 2)
        strategy, dynamics = course.strategies[regime], self.dynamics[regime]
        data, variate = strategy.problem.coefficients, course.variates[regime]
        x, u = self.states[own], self.controls[own, : self.widths[regime]]
        with np.errstate(over="ignore", invalid="ignore"):
            flow = dynamics.flow(now, h, x, u, rng)
        if not np.isfinite(flow.ends).all():
            raise AccuracyError(
                f"A path overflowed at t={t:g}, in a step of {h:g}. Give more steps=, or check "
                "that the state cannot explode."
            )
        if self.debts is not None:
            flow, self.debts[own] = truncated(course.edges[regime], x, flow, self.debts[own])
        bridge = Bridge(x, flow, h, dynamics, rng)
        ends, codes, paid, pushes = meet(strategy, self._read_at(t), now, bridge)
        for code, pushed, places in pushes:
            if self.record is not None:
                same = np.full(len(pushed), code)
                self.record.log(t + h / 2, own[pushed], same, places, places, regime)
        gradients = variate.gradient(now, x)
        noise = np.vecdot(gradients, flow.shock)
        if dynamics.samplers and len(on := np.flatnonzero(codes == WAIT)):
            rates, starts = tuple(np.broadcast_to(r, len(x))[on] for r in flow.rates), ends[on]
            ends[on], jumps, out = dynamics.jump(now, jumping, starts, u[on], rates, rng)
            terms = list(zip(dynamics.samplers, jumps, strict=True))
            noise[on] += variate.of_jumps(now, jumping, starts, u[on], gradients[on], terms, rng)
            if len(gone := on[out]):
                paid[gone] += data.exit(now, ends[gone])
                codes[gone] = EXIT
        rate, over = data.discount(now, x, u), codes != WAIT
        lasting, weights = np.where(over, h / 2, h), self.weights[own]
        earned = data.reward(now, x, u) * lasting * exprel(-rate * lasting)
        halfway = weights * np.exp(-rate * h / 2)
        self.payoffs[own] += weights * earned + halfway * paid
        self.noise[own] += halfway * noise
        self.states[own], self.weights[own] = ends, weights * np.exp(-rate * h)
        self.ended[own[over]] = t + h / 2
        self._log(t + h / 2, own[over], codes[over], ends[over], regime)

    def _follow_chain(self, t: float, h: float) -> None:
        """The chain moves at the step's end. Its variate compares that with a trial move."""
        chances, own = expm(self.course.system.rates * h), self.live
        np.fill_diagonal(chances, 0)
        ends, regimes = np.cumsum(chances, axis=1), self.regimes[own]
        leaving, (draws, levels) = ends[regimes, -1], self.rng.random((2, len(own)))
        others = regimes.copy()
        for regime in np.unique(regimes[leaving > 0]):
            here = regimes == regime
            others[here] = np.searchsorted(ends[regime], levels[here] * leaving[here], "right")
        gains, now = np.zeros(len(own)), self._read_at(t)
        for sign, chosen in (1, others), (-1, regimes):
            for regime in np.unique(chosen):
                here = chosen == regime
                gains[here] += sign * self.course.variates[regime].value(
                    now, self.states[own[here]]
                )
        self.noise[own] += self.weights[own] * gains * ((draws < leaving) - leaving)
        self.regimes[own] = np.where(draws < leaving, others, regimes)

    def _by_regime(self, which: Array) -> Iterator[tuple[int, Array]]:
        if len(self.dynamics) == 1:
            return iter([(0, which)] * bool(len(which)))
        regimes = self.regimes[which]
        return ((own, which[regimes == own]) for own in np.unique(regimes).tolist())

    def _read_at(self, t: float) -> float:
        return t if self.course.system.horizon < np.inf else 0.0

    def _log(self, t: float, own: Array, codes: Array, starts: Array, regime: int) -> None:
        if self.record is not None:
            self.record.log(t, own, codes, starts, self.states[own], regime)
