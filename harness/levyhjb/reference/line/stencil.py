"""The generator of the controlled process on a mesh in one dimension.

Differences are central. Where that would give a neighbour a negative weight, the least diffusion
that prevents it is added, which is upwinding and varies continuously with the control. The mesh's
correction, if it has one, takes that diffusion off again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.reference.line.fitting import Fitting
from levyhjb.reference.line.mesh import Field, Mesh
from levyhjb.reference.line.term import Term
from levyhjb.reference.space import EVERY, LOSS, Nodes, chosen, singular, steady


@dataclass(frozen=True, eq=False)
class Rows:
    """The affine map v ↦ Lᵘv + reward. Its arrays broadcast to (controls, nodes)."""

    nodes: Nodes
    down: Array
    up: Array
    added: Array  # the part of both that is taken off again
    discount: Array
    mass: Array
    reward: Array
    landings: tuple[Callable[[Field], Array], ...]

    def __call__(self, field: Field) -> Array:
        below, above = field.differences
        total = self.down * below[self.nodes] + self.up * above[self.nodes] + self.reward
        total = total - (self.discount + self.mass) * field.values[self.nodes]
        if not self.monotone:
            total = total - self.added * field.bends[self.nodes]
        return sum((landing(field) for landing in self.landings), total)

    @cached_property
    def monotone(self) -> bool:
        return not self.added.any()

    @property
    def direct(self) -> bool:
        return not self.landings

    def pick(self, choice: Array) -> "Rows":
        own = partial(chosen, choice)
        down, up, added, discount, mass, reward = map(
            own, (self.down, self.up, self.added, self.discount, self.mass, self.reward)
        )
        landings = tuple(partial(lambda f, field: own(f(field)), f) for f in self.landings)
        return Rows(self.nodes, down, up, added, discount, mass, reward, landings)

    def diagonal(self, step: float) -> Array:
        return 1 + step * (self.discount + self.down + self.up) + np.minimum(step * self.mass, LOSS)

    def bands(self, step: float, size: int) -> Array:
        """The three diagonals of 1 − step·L under one policy, without the landing of jumps."""
        bands = np.empty((3, 1, size))
        bands[0], bands[1], bands[2] = -step * self.down, self.diagonal(step), -step * self.up
        return bands[:, 0]


class Generator:
    """Builds rows, and keeps the parts that do not change with time."""

    def __init__(self, problem: Problem, mesh: Mesh, terms: list[Term]) -> None:
        self.problem, self.mesh, self._terms = problem, mesh, terms
        self._steady = steady(problem)
        self._fitting: Fitting | None = None
        self._rows: dict[bytes, tuple[float, Rows]] = {}

    def everywhere(self, t: float, controls: Array) -> Rows:
        key, stamp = controls.tobytes(), 0.0 if self._steady else t
        if key not in self._rows or self._rows[key][0] != stamp:
            self._rows[key] = stamp, self.rows(t, EVERY, controls[:, None])
        return self._rows[key][1]

    def rows(self, t: float, nodes: Nodes, u: Array) -> Rows:
        h, places = self.mesh.spacing, self.mesh.breakpoints.places(t, 0)
        if self._fitting is None or not np.array_equal(self._fitting.places, places):
            self._fitting = Fitting(self.problem, self.mesh, places)
        drift, variance, discount, reward, intensities = self._fitting(t, nodes, u)
        mass, landings = np.zeros((1, 1)), []
        for term in self._terms:
            intensity = intensities[self.problem.coefficients.jumps.index(term.given)]
            own = term.at(t, nodes, u)
            mass, drift = mass + intensity * own.mass, drift + intensity * own.drift
            variance = variance + intensity * own.variance
            landings.append(partial(lambda rate, f, field: rate * f(field), intensity, own.landing))
        lack = np.maximum(h * np.abs(drift) - variance, 0)
        variance, added = variance + lack, lack * (bool(self.mesh.correction) / (2 * h * h))
        down, up = (variance - h * drift) / (2 * h * h), (variance + h * drift) / (2 * h * h)
        return Rows(nodes, down, up, added, discount, mass, reward, tuple(landings))

    def inverse(self, rows: Rows, step: float, stopped: Array) -> Callable[[Array], Array]:
        bands = rows.bands(step, self.mesh.size)
        bands[:, stopped] = [[0], [1], [0]]
        *factors, status = lapack.dgttrf(bands[0, 1:], bands[1], bands[2, :-1])
        if status:
            raise singular(step)
        return lambda right: lapack.dgttrs(*factors, right[0])[0][None]
