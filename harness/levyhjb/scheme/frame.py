"""The truncated equation at one time, on given points and on the control mesh.

Every array has leading axes (controls or 1, points or 1). An axis has length one only if the
coefficient was seen to be constant along all of it, which is how fast paths know that they apply.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levyhjb.model.arrays import Array, collapse
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.problem import Problem, covariance
from levyhjb.scheme.mesh import ControlMesh
from levyhjb.scheme.truncation import Moves, Truncation

# Maps a coefficient, t and controls (count, points or 1, components) to its values at the points.
Sample = Callable[[Coefficient, float, Array], Array]


@dataclass(frozen=True, eq=False)
class Frame:
    """All that acts on v. The reward, which does not, is kept apart, as it often changes alone."""

    drift: Array
    diffusion: Array
    discount: Array
    intensities: tuple[Array, ...]
    moves: tuple[Moves, ...]

    @property
    def jumps(self) -> list[tuple[Array, Moves]]:
        return list(zip(self.intensities, self.moves, strict=True))

    @cached_property
    def uniform(self) -> bool:
        """Whether nothing depends on the point."""
        local = [self.drift, self.diffusion, self.discount, *self.intensities]
        return all(a.shape[1] == 1 for a in local) and all(moves.uniform for moves in self.moves)

    @cached_property
    def shared(self) -> tuple[bool, ...]:
        """For each jump term, whether it is the same for all controls and points."""
        return tuple(
            rate.size == 1 and len(moves.sizes) == len(moves.drift) == 1 and moves.uniform
            for rate, moves in self.jumps
        )

    def shared_jumps(self, shared: bool) -> list[tuple[Array, Moves]]:
        return [term for term, own in zip(self.jumps, self.shared, strict=True) if own == shared]

    @cached_property
    def covariance(self) -> Array:
        """The diffusion, with the Brownian motion that replaces small jumps."""
        small = (rate[..., None, None] * moves.covariance for rate, moves in self.jumps)
        return sum(small, self.diffusion)

    @cached_property
    def raw_drift(self) -> Array:
        """The drift between large jumps, compensators included."""
        return sum((rate[..., None] * moves.drift for rate, moves in self.jumps), self.drift)


class Frames:
    """Evaluates a problem step after step. What did not change comes back as the same object."""

    def __init__(
        self,
        problem: Problem,
        points: Array,
        mesh: ControlMesh,
        truncations: Sequence[Truncation],
        sample: Sample | None = None,
    ) -> None:
        self.problem, self.points, self.mesh, self.truncations = problem, points, mesh, truncations
        self.sample = sample or (lambda coefficient, t, u: coefficient(t, points[None], u))
        self._values: dict[Coefficient, Array] = {}
        self._moves: dict[Truncation, Moves] = {}
        self._parts: list[Any] = []
        self._frame: Frame
        data = problem.coefficients
        self.constant = not any("t" in c.uses for c in data.acting)
        self._time = np.nan
        self.rewarded = callable(data.reward.given) or bool(np.any(data.reward.given))

    def at(self, t: float) -> Frame:
        if self._parts and (self.constant or t == self._time):
            return self._frame
        data, self._time = self.problem.coefficients, t
        local = [self._running(c, t) for c in (data.drift, data.volatility, data.discount)]
        rates = tuple(self._running(term.intensity, t) for term in data.jumps)
        moves = tuple(self._jumps(truncation, t) for truncation in self.truncations)
        parts = [*local, *rates, *moves]
        if list(map(id, parts)) != list(map(id, self._parts)):
            self._parts = parts
            self._frame = Frame(local[0], covariance(local[1], 2), local[2], rates, moves)
        return self._frame

    def reward(self, t: float) -> Array:
        return self._running(self.problem.coefficients.reward, t)

    def _running(self, coefficient: Coefficient, t: float) -> Array:
        if self._stale(coefficient):
            values = self.sample(coefficient, t, self.mesh.controls[:, None])
            self._changed(coefficient, collapse(values, 2))
        return self._values[coefficient]

    def _jumps(self, truncation: Truncation, t: float) -> Moves:
        if self._stale(truncation.term.size):
            sizes = truncation.sizes(t, self.points, self.mesh.controls)
            if self._changed(truncation.term.size, sizes):
                self._moves[truncation] = truncation.moves(sizes)
        return self._moves[truncation]

    def _stale(self, coefficient: Coefficient) -> bool:
        return "t" in coefficient.uses or coefficient not in self._values

    def _changed(self, coefficient: Coefficient, values: Array) -> bool:
        if coefficient in self._values and np.array_equal(self._values[coefficient], values):
            return False
        self._values[coefficient] = values
        return True
