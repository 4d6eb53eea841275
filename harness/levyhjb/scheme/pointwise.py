"""The step at scattered points in many dimensions, where each point has a control of its own.

Nothing here forms a d × d matrix for each point. A diffusion is kept as its volatility, a diagonal
(controls, points, d) or a matrix (controls, points, d, m), and the engine contracts it with D²ψ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box
from levyhjb.model.errors import InputError
from levyhjb.model.problem import Problem
from levyhjb.scheme.coordinates import Objective, Ranges, optimise
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.search import inf_sup
from levyhjb.scheme.step import Known, advance, bracket, jet, mcq
from levyhjb.scheme.truncation import Truncation

_NUMBERS = 2**21  # in the largest array that one evaluation may form


class Contracted(Known, Protocol):
    def landed(self, sizes: Array, weights: Array) -> Array:
        """ν̂ = Σ weights E[ψ(X̂ + η)], for sizes η of shape (controls, points or 1, nodes, d)."""


class Increments(NamedTuple):
    """The Gaussian part of the reference process, which is the same at all states and times."""

    drift: Array  # μ, (d,)
    volatility: Array  # σ, a diagonal (d,) or a matrix (d, d)

    @property
    def matrix(self) -> Array:
        return np.diag(self.volatility) if self.volatility.ndim == 1 else self.volatility


class Leaps(NamedTuple):
    """One term's jumps, with leading axes (controls or 1, points or 1)."""

    sizes: Array  # (..., nodes, d)
    drift: Array  # (..., d): the compensator, and the mean of small jumps that have none
    volatility: Array  # (..., d, m), of the Brownian motion that replaces the small jumps

    @classmethod
    def of(cls, truncation: Truncation, t: float, points: Array, controls: Array) -> "Leaps":
        term, large, small = truncation.term, truncation.large, truncation.small
        marks = np.concatenate([large.marks, small.marks])
        sizes = term.size(t, points[None, :, None], controls[:, :, None], marks[None, None])
        sizes = np.broadcast_to(sizes, (*sizes.shape[:2], len(marks), points.shape[-1]))
        count, compensated = len(large.weights), term.compensated(marks)
        shares = np.append(-large.weights, small.weights)
        shares *= np.append(compensated[:count], 1 - compensated[count:])
        roots = np.sqrt(small.weights * truncation.gaussian)
        return cls(sizes[:, :, :count], shares @ sizes, sizes[:, :, count:].mT * roots)


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The bracket at some points, as a function of controls (count, points or 1, components)."""

    problem: Problem
    truncations: Sequence[Truncation]
    t: float
    points: Array
    known: Contracted
    _uncontrolled: dict[Truncation, Array] = field(default_factory=dict)

    def __call__(self, controls: Array) -> Array:
        return self._in_parts(self._bracket, controls)

    def optimum(self, slack: float) -> tuple[Array, Array]:
        """The inf-sup at each point, and the controls that reach it."""
        optimizer = self.problem.coefficients.optimizer
        if optimizer is None:
            return self.searched(slack)
        controls = optimizer(self.t, self.points, *jet(optimizer, self.known))
        controls = np.broadcast_to(controls, (len(self.points), controls.shape[-1]))
        _check_admissible(self.problem, controls)
        return self(controls[None])[0], controls

    def searched(self, slack: float) -> tuple[Array, Array]:
        """The same, whether or not the problem has an optimiser."""
        ranges = Ranges.of(self.problem)
        if self._steered and len(ranges.low) == 1 and not ranges.unbounded.any():
            return self._on_mesh()
        return optimise(self.problem, self, self._on_mesh, slack)

    @property
    def _steered(self) -> list[Truncation]:
        return [part for part in self.truncations if "u" in part.term.size.uses]

    def _on_mesh(self) -> tuple[Array, Array]:
        """Between nodes the jump integrals are interpolated, but for the controls that win."""
        mesh = ControlMesh.of(self.problem)
        nodes = mesh.controls[:, None]
        tables = {
            part: self._in_parts(partial(self._jumps, part), nodes)
            for part in self._steered
            if any(mesh.continuous)
        }

        def between(coordinates: Array) -> Array:
            flat = coordinates.reshape(-1, *coordinates.shape[-2:])
            read = {part: mesh.interpolate(table, flat) for part, table in tables.items()}
            values = self._bracket(mesh.at(flat), read) if read else self(mesh.at(flat))
            return values.reshape(*coordinates.shape[:-2], -1)

        values = self._bracket(nodes, tables) if tables else self(nodes)
        optimum, coordinates = inf_sup(mesh, values, between)
        controls = mesh.at(coordinates)
        return self(controls[None])[0] if tables else optimum, controls

    def _in_parts(self, function: Objective, controls: Array) -> Array:
        sizes = [part.term.size for part in self.truncations]
        varying = [c for c in (*self.problem.coefficients.running, *sizes) if {"x", "u"} <= c.uses]
        width = self.points.size if varying or controls.shape[1] > 1 else self.points.shape[1]
        count = max(1, _NUMBERS // (16 * width))
        parts = [function(controls[i : i + count]) for i in range(0, len(controls), count)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _bracket(self, controls: Array, given: Mapping[Truncation, Array] | None = None) -> Array:
        data, state = self.problem.coefficients, (self.t, self.points[None], controls)
        local = (c(*state) for c in (data.drift, data.volatility, data.discount, data.reward))
        total = bracket(self.known, *local)
        for part in self.truncations:
            jumps = given[part] if given and part in given else self._jumps(part, controls)
            total = total + part.term.intensity(*state) * jumps
        return np.broadcast_to(total, (len(controls), len(self.points)))

    def _jumps(self, truncation: Truncation, controls: Array) -> Array:
        if truncation in self._uncontrolled:
            return self._uncontrolled[truncation]
        leaps, weights = (
            Leaps.of(truncation, self.t, self.points, controls),
            truncation.large.weights,
        )
        landed = self.known.landed(leaps.sizes, weights)
        term = mcq(self.known, landed, weights.sum(), leaps.drift, leaps.volatility)
        if "u" not in truncation.term.size.uses:
            self._uncontrolled[truncation] = term
            return term
        return np.broadcast_to(term, (len(controls), len(self.points)))


def step_at(
    hamiltonian: Hamiltonian, increments: Increments, h: float, slack: float
) -> tuple[Array, Array]:
    """vʰ(t, ·) at the Hamiltonian's points, and the optimal controls there."""
    optimum, controls = hamiltonian.optimum(slack)
    problem, t, points = hamiltonian.problem, hamiltonian.t, hamiltonian.points
    reference = increments.drift[None, None], increments.volatility[None, None]
    return advance(problem, t, h, points, hamiltonian.known, optimum, reference)[0], controls


def _check_admissible(problem: Problem, controls: Array) -> None:
    for own in (problem.minimize, problem.maximize):
        if own is None:
            continue
        chosen, controls = np.split(controls, [own.dimension], axis=1)
        if isinstance(own, Box):
            allowed = np.isclose(chosen, np.clip(chosen, own.low, own.high), 1e-12, 1e-12).all(1)
        else:
            allowed = np.any([np.isclose(chosen, u).all(axis=1) for u in own.values], axis=0)
        if not allowed.all():
            raise InputError(
                f"optimizer returned u={np.array2string(chosen[~allowed][0], threshold=6)}, which "
                "lies outside the control set. Clip its result, or widen the set."
            )
