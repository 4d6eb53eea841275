"""E[ψ(X̂) Hₖ] by regression of simulated increments, as Fahim (2011) proposes.

Each point takes one step of the reference process, and the Hermite-weighted values are regressed on
the basis. The raw weights of D² have a variance of order 1/h². The variance-reduced estimator draws
antithetic pairs from scrambled Sobol points, and has ψ without the Brownian step as its control
variate, which leaves a variance of order 1.
The reference process is the same at all states, so E[ψ(X̂ + η)] is the regressed D⁰ψ read at x + η.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import poisson, qmc

from levyhjb.methods.regression.basis import Basis, BasisJet, Block, Regression
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.family import Forms
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.methods.regression.marks import arrival_rates
from levyhjb.model import Array, InputError
from levyhjb.scheme.jet import hermite_weights
from levyhjb.scheme.truncation import Truncation

_MOST_WEIGHTS = 2**22  # second-order weights in one block


def coarsened(basis: Basis, h: float) -> Basis:
    """Without the harmonics that a step of length h all but erases, which would only fit noise."""
    families = list(basis.families)
    for number, family in enumerate(families):
        if isinstance(family, FourierFeatures):
            slowest = np.linalg.norm(family.fundamentals @ basis.increments.matrix, axis=1).min()
            kept = int(np.ceil(3 / (slowest * np.sqrt(h))))
            families[number] = replace(family, harmonics=min(kept, family.harmonics))
    return replace(basis, families=tuple(families))


@dataclass(frozen=True, eq=False)
class Sampler:
    """A sampled estimator on the points of a regression."""

    context: RegressionContext
    regression: Regression
    reduced: bool

    def carries(self, rule: Truncation) -> bool:
        """Whether X has these jumps: all that are rare, uncompensated and the same everywhere."""
        term, horizon = rule.term, self.context.problem.horizon
        if term.size.uses - {"z"} or term.intensity.uses or not term.measure.finite:
            return False
        rare = self._rate(rule) * horizon <= 4
        return self.context.scheme.reference_jumps and rare and term.compensate == "none"

    def expect(
        self, psi: Array, h: float, steps: int, rng: np.random.Generator
    ) -> Callable[[Block], BasisJet]:
        """One step's expectations of the function with coefficients `psi`, at any block."""
        basis, (count, d) = self.regression.basis, self.regression.points.shape
        carried = [rule for rule in self.context.fine(steps) if self.carries(rule)]
        if self.reduced:
            sobol = qmc.Sobol(d + len(carried), rng=rng).random_base2(int(np.ceil(np.log2(count))))
            uniform = rng.permutation(sobol)[:count]
        else:
            uniform = rng.random((count, d + len(carried)))
        uniform = np.clip(uniform, 1e-12, 1 - 1e-12)
        directions, moments, start = self._directions(), 0.0 * psi[:, None], 0
        for block in self.regression:
            own, start = uniform[start : start + len(block.points)], start + len(block.points)
            centres = block.points + h * basis.increments.drift
            for rule, column in zip(carried, own.T[d:], strict=True):
                centres += self._jumps(rule, h, column, rng)
            weighted = self._weighted(psi, centres, ndtri(own[:, :d]), h, len(directions) > d)
            weighted[:, 0] -= block.jet(psi).value
            moments = moments + block.moments(weighted)
        fitted = self.regression.solve(moments)

        def at(block: Block) -> BasisJet:
            columns = np.concatenate(block.designs, dtype=float).T @ fitted[:, 1:]
            mean = block.jet(psi + fitted[:, 0])
            piece = _Regressed(mean, columns[:, :d], directions, columns[:, d:])
            return BasisJet([piece], mean.shape, mean.psi)

        return at

    def _weighted(self, psi: Array, centres: Array, normals: Array, h: float, dense: bool) -> Array:
        """Draws of ψ(X̂) times 1, H₁ and H₂, side by side."""
        basis = self.regression.basis
        volatility = basis.increments.matrix
        noise = np.sqrt(h) * normals @ volatility.T
        if dense:
            first, second = hermite_weights(volatility, normals, h)
        else:  # each component is a problem in one dimension
            alone = volatility.diagonal()[:, None, None]
            first, second = hermite_weights(alone, normals[..., None], h)
            first, second = first[..., 0], second[..., 0, 0]
        ahead = basis.evaluate(psi, centres + noise)[:, None]
        if not self.reduced:
            return ahead * np.hstack([np.ones_like(ahead), first, _entries(second)])
        behind, still = (
            basis.evaluate(psi, place)[:, None] for place in (centres - noise, centres)
        )
        even, odd = (ahead + behind) / 2, (ahead - behind) / 2
        return np.hstack([even, odd * first, (even - still) * _entries(second)])

    def _directions(self) -> Array:
        """The w in D²ψ = Σ c wwᵀ: the axes, and their pairwise sums unless all is diagonal."""
        context, data = self.context, self.context.problem.coefficients
        axes = np.eye(len(context.at))
        if (
            data.volatility(*context.anywhere).ndim == 2
            and self.regression.basis.increments.volatility.ndim == 1
            and all(term.measure.finite for term in data.jumps)
            and not (data.optimizer and "gamma" in data.optimizer.uses)
        ):
            return axes
        if context.block * axes.size > _MOST_WEIGHTS:
            raise InputError(
                f"Regressing whole Hessians in {len(axes)} dimensions needs over "
                f'{_MOST_WEIGHTS:,} weights at once. Use estimator="closed-form".'
            )
        rows, columns = np.triu_indices(len(axes), 1)
        return np.vstack([axes, axes[rows] + axes[columns]])

    def _rate(self, rule: Truncation) -> float:
        return float(rule.term.intensity(*self.context.anywhere)[0] * rule.large.weights.sum())

    def _jumps(self, rule: Truncation, h: float, uniform: Array, rng: np.random.Generator) -> Array:
        counts = poisson.ppf(uniform, h * self._rate(rule)).astype(int)
        owners = np.repeat(np.arange(len(uniform)), counts)
        total = np.zeros((len(uniform), len(self.context.at)))
        if len(owners):
            marks = rule.large.marks[arrival_rates(rule).draw(rng.random(len(owners)))]
            np.add.at(total, owners, rule.term.size(*self.context.anywhere, marks))
        return total


@dataclass(frozen=True, eq=False)
class _Regressed:
    """Separate regressions for D⁰ψ, D¹ψ and D²ψ = Σ weights wwᵀ."""

    mean: BasisJet
    slopes: Array
    directions: Array
    weights: Array

    def value(self) -> Array:
        return self.mean.value

    def gradient(self) -> Array:
        return self.slopes

    def curvature(self, forms: Forms) -> Array:
        return self.weights @ forms(self.directions)

    def bend(self, vectors: Array) -> Array:
        return ((vectors @ self.directions.T) ** 2 * self.weights).sum(axis=-1)

    def jumps(self, sizes: Array, weights: Array) -> Array:
        return self.mean.changes(sizes, weights)


def _entries(hessians: Array) -> Array:
    """The weights of the axes and their pairwise sums in matrices (n, d, d) or diagonals."""
    if hessians.ndim == 2:
        return hessians
    rows, columns = np.triu_indices(hessians.shape[1], 1)
    axes = 2 * np.einsum("nii->ni", hessians) - hessians.sum(axis=2)
    return np.hstack([axes, hessians[:, rows, columns]])
