"""A network's jet, and the controls and the stopping rule that are optimal against it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.methods.regression.forward.greedy import Greedy
from levyhjb.methods.regression.forward.level import Level
from levyhjb.methods.regression.learned import tuning
from levyhjb.methods.regression.learned.network import Network
from levyhjb.methods.regression.learned.schedule import Schedule
from levyhjb.model import Array, Diffusion
from levyhjb.model.interventions.stopping import Stopping
from levyhjb.scheme.hamiltonian import dot
from levyhjb.scheme.truncation import TruncatedJumps

_WORK_OF_A_COMPONENT = 50  # in a move of one path
_DENSE_BEYOND = 40  # dimensions, from which a whole Hessian costs more than its factors
_READS_OF_A_TRACE = 4  # for the small blocks in which it passes through the network again
_OVERHEAD = 100  # paths, whose step costs as much as the calls that any step makes

Terms = Sequence[tuple[float, Network]]  # of a sum, whose weights add up to one


@dataclass(frozen=True, eq=False)
class LearnedJet:
    """A weighted sum of networks at some states. D²w is taken with the value up to `rank`."""

    terms: Terms
    schedule: Schedule
    t: float
    points: Array
    rank: int
    flat: bool = False  # for a search whose controls change no diffusion

    @property
    def value(self) -> Array:
        return self._derivatives[0]

    @property
    def rate(self) -> Array:
        """∂w/∂t."""
        return self._derivatives[1] @ self.schedule.rates(self.t)

    @property
    def gradient(self) -> Array:
        return self._derivatives[2]

    @cached_property
    def hessian(self) -> Array:
        return self._derivatives[3] if self.rank == 2 else self._summed(2)[3]

    @property
    def psi(self) -> Callable[[Array], Array]:
        return self._read

    def second_order(self, diffusion: Diffusion) -> Array:
        volatility = diffusion.volatility
        if self.flat or not volatility.any():
            return np.zeros((1, 1))
        if self.rank < 2 and volatility.ndim == 4 and volatility.shape[:2] == (1, 1):
            read = self.schedule.clocks(self.t), self.points, volatility[0, 0]
            return np.sum([w * own.trace(*read) for w, own in self.terms], axis=0)[None] / 2
        if volatility.ndim == 3:
            diagonal = self._derivatives[3] if self.rank == 1 else self.hessian.diagonal(0, 1, 2)
            return dot(volatility**2 / 2, diagonal)
        squares = diffusion.covariance.reshape(*volatility.shape[:2], -1)
        return dot(squares / 2, self.hessian.reshape(len(self.points), -1))

    def jump_integral(self, jumps: TruncatedJumps) -> Array:
        landed = [self._read(self.points[:, None] + own) for own in jumps.sizes]
        return np.array(landed) @ jumps.weights

    @cached_property
    def _derivatives(self) -> list[Array]:
        return self._summed(self.rank)

    def _summed(self, rank: int) -> list[Array]:
        clocks = self.schedule.clocks(self.t)
        found = [own.derivatives(clocks, self.points, rank) for _, own in self.terms]
        if len(found) == 1:
            return found[0]
        weights = [weight for weight, _ in self.terms]
        return [np.tensordot(weights, own, 1) for own in zip(*found, strict=True)]

    def _read(self, states: Array) -> Array:
        states, clocks = np.asarray(states, dtype=float), self.schedule.clocks(self.t)
        flat = states.reshape(-1, states.shape[-1])
        values = np.sum([weight * own.value(clocks, flat) for weight, own in self.terms], axis=0)
        return values.reshape(states.shape[:-1])


@dataclass(frozen=True, eq=False)
class Policy:
    """`sign` is that of everything that paths were seen to be paid, or 0 if there is none."""

    level: Level
    schedule: Schedule
    network: Network
    sign: int = 0

    @cached_property
    def greedy(self) -> Greedy:
        return Greedy(self.level, self.network.scaling.scale)

    @cached_property
    def rank(self) -> int:
        """How much of D²w is needed: its diagonal, all, or nothing but a trace."""
        context, data = self.level.context, self.level.context.problem.coefficients
        volatility = data.volatility(*context.anywhere)
        readers = (own for own in (data.nonlinearity, data.optimizer) if own is not None)
        small = (own.term for own in self.level.rules if len(own.small.weights))
        matrices = [c for term in small for c in (term.size, term.intensity)]
        matrices += [data.volatility] * (volatility.ndim == 3)
        if any(c.uses & {"x", "u"} for c in matrices) or any("gamma" in c.uses for c in readers):
            return 2
        return int(volatility.ndim == 2 and bool(data.volatility.uses or volatility.any()))

    def jet(self, t: float, points: Array, *terms: tuple[float, Network]) -> LearnedJet:
        """Of the network, or else of these terms."""
        return LearnedJet(terms or [(1.0, self.network)], self.schedule, t, points, self.rank)

    def controls(self, t: float, points: Array) -> Array:
        curved, terms = self.greedy.curved, [(1.0, self.network)]
        jet = LearnedJet(terms, self.schedule, t, points, self.rank * curved, flat=not curved)
        return self.greedy.controls(jet)

    def value(self, t: float, points: Array, before: bool = False) -> Array:
        """Of going on at t, or else an instant `before` it."""
        return self.network.value(self.schedule.clocks(t, before), points)

    def offers(self, t: float, points: Array) -> list[Array]:
        """The obstacle and the ceiling, each infinite if it cannot be taken at t."""
        data = self.level.context.problem.coefficients
        found = [np.full(len(points), -np.inf), np.full(len(points), np.inf)]
        for own in data.dated if data.is_date(t) else data.interventions:
            assert isinstance(own, Stopping)
            found[own.sign < 0] = own.paid(t, points)
        return found

    def stops(self, low: Array, high: Array, going: Array) -> tuple[Array, Array]:
        """Whether the maximiser takes `low`, and whether the minimiser pays `high`."""
        low, high = worthwhile(low, high, self.sign)
        return low > going, high < going

    def work(self, paths: int, steps: int) -> float:
        """Of simulating so many paths."""
        d, reading = len(self.level.context.at), self.network.work
        reads = 3 + tuning.GHOSTS * len(self.level.rules) + self.greedy.reads
        traces = sum(bool(len(own.small.weights)) for own in self.level.rules) + (not self.rank)
        reads += _READS_OF_A_TRACE * traces
        bending = d * (1 + d / _DENSE_BEYOND) if self.rank == 2 else d / 2
        moving = _WORK_OF_A_COMPONENT * (d + 3) * (1 + 2 * len(self.level.context.ranges.low) / d)
        return steps * (paths + _OVERHEAD) * ((reads + bending) * reading + moving)


def worthwhile(low: Array, high: Array, sign: int) -> tuple[Array, Array]:
    """Nobody stops for nothing if going on can only pay. A fit near zero must not decide that."""
    low = np.where(low > 0, low, -np.inf) if sign > 0 else low
    return low, np.where(high < 0, high, np.inf) if sign < 0 else high
