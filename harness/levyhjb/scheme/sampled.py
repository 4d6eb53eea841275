"""The truncated equation's coefficients at one time, on given points and on the control mesh.

Every array has leading axes (controls or 1, points or 1). An axis has length one only if the
coefficient was seen to be constant along all of it, which is how fast paths know that they apply.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from levyhjb.model import Array, Coefficient, Diffusion, Problem, collapse
from levyhjb.optimize.mesh import ControlMesh
from levyhjb.scheme.hamiltonian import LocalCoefficients
from levyhjb.scheme.truncation import TruncatedJumps, Truncation

NEGLIGIBLE_GAIN = 1e-11  # of the value, over the horizon: a search does not pursue less

# Maps a coefficient, t and controls (count, points or 1, components) to its values at the points.
Sample = Callable[[Coefficient, float, Array], Array]


@dataclass(frozen=True, eq=False)
class SampledCoefficients:
    """All that acts on v. The reward, which does not, is kept apart, as it often changes alone."""

    drift: Array
    diffusion: Diffusion
    discount: Array
    intensities: tuple[Array, ...]
    jumps: tuple[TruncatedJumps, ...]

    @property
    def terms(self) -> list[tuple[Array, TruncatedJumps]]:
        return list(zip(self.intensities, self.jumps, strict=True))

    @cached_property
    def uniform(self) -> bool:
        """Whether nothing depends on the point."""
        local = [self.drift, self.diffusion.volatility, self.discount, *self.intensities]
        return all(a.shape[1] == 1 for a in local) and all(jumps.uniform for jumps in self.jumps)

    @cached_property
    def shared(self) -> tuple[bool, ...]:
        """For each jump term, whether it is the same for all controls and points."""
        return tuple(
            rate.size == 1 and len(jumps.sizes) == len(jumps.drift) == 1 and jumps.uniform
            for rate, jumps in self.terms
        )

    def local(self, reward: Array | float) -> LocalCoefficients:
        local = self.drift, self.diffusion, self.discount
        return LocalCoefficients(*local, reward, self.intensities)

    def shared_terms(self, shared: bool) -> list[tuple[Array, TruncatedJumps]]:
        return [term for term, own in zip(self.terms, self.shared, strict=True) if own == shared]

    @cached_property
    def covariance(self) -> Array:
        """The diffusion, with the Brownian motion that replaces small jumps."""
        small = (rate[..., None, None] * jumps.diffusion.covariance for rate, jumps in self.terms)
        return sum(small, self.diffusion.covariance)

    @cached_property
    def raw_drift(self) -> Array:
        """The drift between large jumps, compensators included."""
        return sum((rate[..., None] * jumps.drift for rate, jumps in self.terms), self.drift)


class CoefficientSampler:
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
        self._truncated: dict[Truncation, TruncatedJumps] = {}
        self._times: dict[Coefficient, float] = {}
        self._parts: list[Any] = []
        self._sampled: SampledCoefficients
        data = problem.coefficients
        self.constant = not any("t" in c.uses for c in data.acting)
        self._time = np.nan
        self.rewarded = callable(data.reward.given) or bool(np.any(data.reward.given))

    def at(self, t: float) -> SampledCoefficients:
        if self._parts and (self.constant or t == self._time):
            return self._sampled
        data, self._time = self.problem.coefficients, t
        local = [self._running(c, t) for c in (data.drift, data.volatility, data.discount)]
        rates = tuple(self._running(term.intensity, t) for term in data.jumps)
        jumps = tuple(self._jumps(truncation, t) for truncation in self.truncations)
        parts = [*local, *rates, *jumps]
        if list(map(id, parts)) != list(map(id, self._parts)):
            self._parts, (drift, sigma, discount) = parts, local
            self._sampled = SampledCoefficients(drift, Diffusion(sigma), discount, rates, jumps)
        return self._sampled

    def reward(self, t: float) -> Array:
        return self._running(self.problem.coefficients.reward, t)

    def local(self, t: float, controls: Array | None = None) -> LocalCoefficients:
        """At controls (count, points or 1, components), or by default at the mesh's."""
        if controls is None:
            return self.at(t).local(self.reward(t))
        at = partial(self.running, t=t, controls=controls)
        return LocalCoefficients.of(self.problem.coefficients, self.truncations, at)

    def running(self, coefficient: Coefficient, t: float, controls: Array) -> Array:
        if "u" in coefficient.uses:
            return self.sample(coefficient, t, controls)
        return self._running(coefficient, t)

    def _running(self, coefficient: Coefficient, t: float) -> Array:
        if self._stale(coefficient, t):
            values = self.sample(coefficient, t, self.mesh.controls[:, None])
            self._changed(coefficient, collapse(values, 2))
        return self._values[coefficient]

    def _jumps(self, truncation: Truncation, t: float) -> TruncatedJumps:
        if self._stale(truncation.term.size, t):
            sizes = collapse(truncation.sizes(t, self.points, self.mesh.controls[:, None]), 2)
            if self._changed(truncation.term.size, sizes):
                self._truncated[truncation] = truncation.jumps(sizes)
        return self._truncated[truncation]

    def _stale(self, coefficient: Coefficient, t: float) -> bool:
        last, self._times[coefficient] = self._times.get(coefficient), t
        return coefficient not in self._values or ("t" in coefficient.uses and t != last)

    def _changed(self, coefficient: Coefficient, values: Array) -> bool:
        if coefficient in self._values and np.array_equal(self._values[coefficient], values):
            return False
        self._values[coefficient] = values
        return True
