"""The laws from which paths are drawn, and the weights that undo the mixture.

Most paths follow the base law: the fitted policy, with any intensity that a player could raise kept
above zero. The rest explore, towards extreme controls or with rare jumps made common. They find
what the fit has missed there, which the base law would meet too seldom to show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from levyhjb.model import TINY, Array
from levyhjb.simulation.bounds.choices import Choice, Freedom

_EXPLORING = 0.15  # the share of the paths
_REACHES = np.array([1 / 3, 2 / 3, 1])  # shares of the way from the fitted control to an extreme
# The base law's least rate is this share of the largest that a player could choose, unless that
# would add more jumps to a path than the weights of the fitted policy can bear.
_FLOOR, _MOST_ADDED = 0.01, 0.2


class Laws(NamedTuple):
    """Those of one step: the fitted policy's, the base law, and then the explorers'."""

    shifts: Array  # the means of the normal vectors (laws, n, factors), which may have no factors
    rates: Array  # (laws, terms, n)

    @property
    def base(self) -> Array:
        return self.rates[1]

    @classmethod
    def of(cls, choices: Sequence[Choice], fitted: Array, h: float, horizon: float) -> "Laws":
        """From the fitted policy's rates (terms, n)."""
        base, count = fitted, fitted.shape[1]
        for own in choices:
            floor = _FLOOR * _rates(own, own.freedom.probes).max(axis=0)
            base = np.maximum(base, np.minimum(floor, _MOST_ADDED / (horizon * max(len(base), 1))))
        rates = [fitted[None], base[None]]
        if len(base):
            rates.append(np.maximum(base, (base > 0) / horizon)[None])
        shifts, still = [], len(rates)
        for own in choices:
            ends = own.freedom.extremes
            change = _rates(own, ends) - base
            shift = np.sqrt(h) * own.whitened(own.drift(ends[:, None]) - own.drift())
            shift = np.broadcast_to(shift, (len(ends), count, shift.shape[-1]))
            rates += [base + reach * change for reach in _REACHES]
            shifts += [reach * shift for reach in _REACHES]
        none = np.zeros((still, count, shifts[0].shape[-1] if shifts else 0))
        return cls(np.concatenate([none, *shifts]), np.concatenate(rates))


@dataclass(eq=False)
class Mixture:
    shares: Array  # of the laws
    members: Array  # the law of each path
    densities: Array  # (laws, n): the logarithm of each law's against the base law, so far

    @classmethod
    def of(
        cls, freedoms: Sequence[Freedom], jumps: bool, count: int, rng: np.random.Generator
    ) -> "Mixture":
        explorers = jumps + len(_REACHES) * sum(len(own.extremes) for own in freedoms)
        shares = np.array([0, 1 - _EXPLORING, *[_EXPLORING / max(explorers, 1)] * explorers])
        shares /= shares.sum()
        return cls(shares, rng.choice(len(shares), count, p=shares), np.zeros((len(shares), count)))

    def draw(
        self, laws: Laws, factors: int, h: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A step's normal vectors (n, factors) and its numbers of jumps (terms, n)."""
        paths, shifted = np.arange(len(self.members)), slice(laws.shifts.shape[-1])
        normals = rng.standard_normal((len(paths), factors))
        normals[:, shifted] += laws.shifts[self.members, paths]
        counts = rng.poisson(h * laws.rates[self.members, :, paths].T)
        self.densities += np.vecdot(laws.shifts, normals[:, shifted] - laws.shifts / 2)
        jumps = special.xlogy(counts, laws.rates / (laws.base + TINY))
        self.densities += (jumps - h * (laws.rates - laws.base)).sum(axis=1)
        return normals, counts

    def weights(self) -> Array:
        """Those of the paths (2, n), for means under the fitted policy and under the base law."""
        mixed = special.logsumexp(self.densities[1:], axis=0, b=self.shares[1:, None])
        return np.exp(self.densities[:2] - mixed)


def _rates(choice: Choice, controls: Array) -> Array:
    """With shape (controls, terms, n)."""
    rates = np.zeros((len(controls), len(choice.compensators), len(choice.states)))
    for k, own in enumerate(choice.rates(controls[:, None])):
        rates[:, k] = own
    return rates
