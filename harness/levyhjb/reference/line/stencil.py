"""The generator of the controlled process on a mesh in one dimension.

Differences are central. Where that would give a neighbour a negative weight, the least diffusion
that prevents it is added, which is upwinding and varies continuously with the control. To keep the
order at two, the same diffusion is taken off again over twice the spacing. What remains damps
ripples, and is not monotone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from levyhjb.model.arrays import Array
from levyhjb.model.problem import JumpTerm, Problem, covariance
from levyhjb.reference.half_line import Detail
from levyhjb.reference.line.jumps import REACH, JumpSum, jump_sum
from levyhjb.reference.line.mesh import Field, Mesh
from levyhjb.reference.search import continuous
from levyhjb.reference.space import EVERY, LOSS, Nodes, chosen, columns
from levyhjb.reference.survey import Survey


@dataclass(frozen=True, eq=False)
class Rows:
    """The affine map v ↦ Lᵘv + reward. Its arrays broadcast to (controls, nodes)."""

    nodes: Nodes
    down: Array
    up: Array
    wide: Array  # minus the weight of the nodes two spacings away
    discount: Array
    mass: Array
    reward: Array
    landings: tuple[Callable[[Field], Array], ...]

    def __call__(self, field: Field) -> Array:
        below, above = field.differences
        total = self.down * below[self.nodes] + self.up * above[self.nodes] + self.reward
        total = total - (self.discount + self.mass) * field.values[self.nodes]
        if not self.monotone:
            total = total - self.wide * field.wide[self.nodes]
        return sum((landing(field) for landing in self.landings), total)

    @cached_property
    def monotone(self) -> bool:
        return not self.wide.any()

    @property
    def direct(self) -> bool:
        return self.monotone and not self.landings

    def pick(self, choice: Array) -> "Rows":
        own = partial(chosen, choice)
        down, up, wide, discount, mass, reward = map(
            own, (self.down, self.up, self.wide, self.discount, self.mass, self.reward)
        )
        landings = tuple(partial(lambda f, field: own(f(field)), f) for f in self.landings)
        return Rows(self.nodes, down, up, wide, discount, mass, reward, landings)

    def diagonal(self, step: float) -> Array:
        return 1 + step * (self.discount + self.down + self.up) + np.minimum(step * self.mass, LOSS)

    def bands(self, step: float, size: int) -> Array:
        """The three diagonals of 1 − step·L under one policy, without landings or wide weights."""
        bands = np.empty((3, 1, size))
        bands[0], bands[1], bands[2] = -step * self.down, self.diagonal(step), -step * self.up
        return bands[:, 0]


class Generator:
    """Builds rows, and keeps the parts that do not change with time."""

    def __init__(self, problem: Problem, mesh: Mesh, survey: Survey, refinement: float) -> None:
        self.problem, self.mesh, self._sharp = problem, mesh, survey.sharp
        self._coefficients = coefficients = problem.coefficients
        self._rules = {}
        self.gathered = 0  # marks that are summed node by node
        width = mesh.size * mesh.spacing
        for term, table in zip(coefficients.jumps, survey.tables, strict=True):
            if "x" in term.size.uses or ("u" in term.size.uses and continuous(problem)):
                rule = table.rule(Detail(refinement, 8 * mesh.spacing, width))
                self.gathered += len(rule[1])
            else:
                rule = table.rule(Detail(refinement, 1.5 * mesh.spacing, REACH * width, even=True))
            if len(rule[1]):
                self._rules[term] = rule
        moving = [*coefficients.running, *(term.size for term in coefficients.jumps)]
        self._steady = not any("t" in coefficient.uses for coefficient in moving)
        self._sums: dict[tuple[JumpTerm, bytes], tuple[float, JumpSum]] = {}
        self._rows: dict[bytes, tuple[float, Rows]] = {}

    def everywhere(self, t: float, controls: Array) -> Rows:
        key, stamp = controls.tobytes(), 0.0 if self._steady else t
        if key not in self._rows or self._rows[key][0] != stamp:
            self._rows[key] = stamp, self.rows(t, EVERY, controls[:, None])
        return self._rows[key][1]

    def rows(self, t: float, nodes: Nodes, u: Array) -> Rows:
        h, given = self.mesh.spacing, self._coefficients
        state = t, self.mesh.x[None, nodes, None], u
        drift = given.drift(*state)[..., 0]
        variance = covariance(given.volatility(*state), 2)[..., 0, 0]
        mass, landings = np.zeros((1, 1)), []
        for term in self._rules:
            intensity = term.intensity(*state)
            total, part = self._sum(term, t, nodes, u)
            mass = mass + intensity * columns(total.mass, part)
            drift = drift + intensity * columns(total.drift, part)
            variance = variance + intensity * columns(total.variance, part)
            landings.append(partial(_landing, intensity, total, part))
        lack = np.maximum(h * np.abs(drift) - variance, 0)
        variance, wide = variance + lack, lack * (self._sharp / (8 * h * h))
        down, up = (variance - h * drift) / (2 * h * h), (variance + h * drift) / (2 * h * h)
        discount, reward = given.discount(*state), given.reward(*state)
        return Rows(nodes, down, up, wide, discount, mass, reward, tuple(landings))

    def inverse(self, rows: Rows, step: float, stopped: Array) -> Callable[[Array], Array]:
        bands = rows.bands(step, self.mesh.size)
        bands[:, stopped] = [[0], [1], [0]]
        *factors, _ = lapack.dgttrf(bands[0, 1:], bands[1], bands[2, :-1])
        return lambda right: lapack.dgttrs(*factors, right[0])[0][None]

    def _sum(self, term: JumpTerm, t: float, nodes: Nodes, u: Array) -> tuple[JumpSum, Nodes]:
        """A term's sum, and the columns of it that belong to `nodes`."""
        uses = term.size.uses
        if "u" not in uses:
            u = u[:1, :1]
        elif u.shape[1] > 1 or nodes is not EVERY:
            return self._build(term, t, nodes, u, shared=False), EVERY
        key, stamp = (term, u.tobytes() if "u" in uses else b""), t if "t" in uses else 0.0
        if key not in self._sums or self._sums[key][0] != stamp:
            self._sums[key] = stamp, self._build(term, t, EVERY, u, shared=True)
        return self._sums[key][1], nodes

    def _build(self, term: JumpTerm, t: float, nodes: Nodes, u: Array, shared: bool) -> JumpSum:
        marks, weights = self._rules[term]
        x = self.mesh.x[nodes]
        moves = term.size(t, x[None, :, None, None], u[:, :, None], marks[None, None])[..., 0]
        moves = np.broadcast_to(moves, (*moves.shape[:2], len(marks)))
        shared = shared and moves.shape[1] == 1
        return jump_sum(self.mesh, x, moves, weights, term.compensated(marks), shared=shared)


def _landing(intensity: Array, total: JumpSum, nodes: Nodes, field: Field) -> Array:
    return intensity * total(field)[:, nodes]
