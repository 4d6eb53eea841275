"""The controls that are optimal against a fitted solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.forward.greedy import Greedy
from levyhjb.methods.regression.forward.level import Level
from levyhjb.methods.regression.killed.network import Network
from levyhjb.model import Array, Diffusion, Problem
from levyhjb.model.domain import contains, gap
from levyhjb.scheme.hamiltonian import dot
from levyhjb.scheme.truncation import TruncatedJumps

_NUDGE = 2e-3  # of the spread, for a Hessian by differences of gradients in single precision
_WORK_OF_A_WEIGHT, _WORK_OF_A_COMPONENT = 0.5, 50  # in a reading of the network, and in a move

Terms = Sequence[tuple[float, Network]]  # of a sum, whose weights add up to one


@dataclass(frozen=True, eq=False)
class NetworkJet:
    """A weighted sum of networks at some states. Beyond the edges it is the problem's `exit`."""

    problem: Problem
    terms: Terms
    t: float
    points: Array

    @property
    def value(self) -> Array:
        return self._first[0]

    @property
    def gradient(self) -> Array:
        return self._first[1]

    @cached_property
    def hessian(self) -> Array:
        network = self.terms[0][1]
        points, nudges = network.held(self.points), _NUDGE * network.scaling.spread
        ahead = np.stack([self._jet(points + row)[1] for row in np.diag(nudges)], axis=-1)
        hessian = (ahead - self.gradient[..., None]) / nudges
        return (hessian + hessian.mT) / 2

    @property
    def psi(self) -> Callable[[Array], Array]:
        return self._read

    def second_order(self, diffusion: Diffusion) -> Array:
        volatility = diffusion.volatility
        if not volatility.any():
            return np.zeros((1, 1))
        if volatility.ndim == 3:
            return dot(volatility**2 / 2, np.einsum("nii->ni", self.hessian))
        squares = diffusion.covariance.reshape(*volatility.shape[:2], -1)
        return dot(squares / 2, self.hessian.reshape(len(self.points), -1))

    def jump_integral(self, jumps: TruncatedJumps) -> Array:
        return np.array([self._read(self.points[:, None] + own) for own in jumps.sizes]) @ (
            jumps.weights
        )

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        return self._jet(self.terms[0][1].held(self.points))

    def _jet(self, points: Array) -> tuple[Array, Array]:
        pairs = [[weight * part for part in own.jet(self.t, points)] for weight, own in self.terms]
        value, gradient = (np.sum(own, axis=0) for own in zip(*pairs, strict=True))
        return value, gradient

    def _read(self, states: Array) -> Array:
        assert self.problem.domain is not None
        states = np.asarray(states, dtype=float)
        inside, values = gap(self.problem.domain, states) > 0, np.empty(states.shape[:-1])
        held = self.terms[0][1].held(states[inside])
        values[inside] = sum(weight * own.value(self.t, held) for weight, own in self.terms)
        if not inside.all():
            values[~inside] = self.problem.coefficients.exit(self.t, states[~inside])
        return values


class _SlopeJet(NetworkJet):
    """For a search whose controls change no diffusion, and which so needs no Hessian."""

    def second_order(self, diffusion: Diffusion) -> Array:
        return np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class Policy:
    """Greedy for a network."""

    level: Level
    network: Network

    @property
    def context(self) -> RegressionContext:
        return self.level.context

    @cached_property
    def greedy(self) -> Greedy:
        return Greedy(self.level, self.network.scaling.scale)

    @cached_property
    def work(self) -> float:
        """Of one move of one path."""
        level, d = self.level, len(self.context.at)
        reads = 2 + sum(map(level.ghosts, level.rules)) + 2 * d * self.greedy.curved
        searched = not self.context.problem.coefficients.linear
        reading = _WORK_OF_A_WEIGHT * self.network.weights.size
        moving = _WORK_OF_A_COMPONENT * (d + 3) * (1 + 2 * searched)
        return (reads + self.greedy.reads) * reading + moving

    def jet(self, t: float, points: Array, *terms: tuple[float, Network]) -> NetworkJet:
        """Of the network, or else of these terms."""
        kind = NetworkJet if self.greedy.curved else _SlopeJet
        return kind(self.context.problem, terms or [(1.0, self.network)], t, points)

    def steering(self, t: float, paths: Array, points: Array) -> tuple[Array, NetworkJet]:
        jet = self.jet(t, points)
        return self.greedy.controls(jet), jet


@dataclass(frozen=True, eq=False)
class FittedField:
    """A policy's network, moved so that it agrees with the reported value."""

    policy: Policy
    region: tuple[Array, Array]
    offset: float  # at time zero; it falls to nothing at the horizon

    @classmethod
    def through(cls, policy: Policy, region: tuple[Array, Array], value: float) -> "FittedField":
        return cls(policy, region, value - policy.jet(0.0, policy.context.at[None]).value[0])

    def value(self, t: float, states: Array) -> Array:
        problem, jet = self.policy.context.problem, self.policy.jet(t, states)
        assert problem.domain is not None
        inner = jet.value + (1 - t / problem.horizon) * self.offset
        inside = contains(problem.domain, states)
        return inner if inside.all() else np.where(inside, inner, jet.psi(states))

    def gradient(self, t: float, states: Array) -> Array:
        return self.policy.jet(t, states).gradient

    def fitted(self, t: float, states: Array) -> tuple[Array, Array]:
        jet = self.policy.jet(t, states)
        return jet.value, jet.gradient

    def fitted_value(self, t: float, states: Array) -> Array:
        return self.policy.network.value(t, self.policy.network.held(states))

    def control(self, t: float, states: Array) -> Array:
        return self.policy.greedy.controls(self.policy.jet(t, states))
