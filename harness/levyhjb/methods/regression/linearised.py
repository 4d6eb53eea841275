"""The linearisation of a nonlinearity F that is given as a function, by finite differences.

It acts as a rate of growth ∂F/∂r, a drift ∂F/∂p and a covariance 2 ∂F/∂γ. Paths follow these as
they follow the optimal control, so that they go where the solution at the start feels an error.
"""

from dataclasses import replace

import numpy as np

from levyhjb.methods.regression.basis import BasisJet
from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.march import March
from levyhjb.methods.regression.paths import Move
from levyhjb.model import Array, InputError, covariance
from levyhjb.scheme.jet import Jet
from levyhjb.scheme.split import STABLE_EXCESS

_NUDGE, _STRAY = 1e-6, 0.02  # of the value, for derivatives; of the states, where a fit may be wild


def followed(
    run: March,
    t: float,
    h: float,
    points: Array,
    jet: BasisJet,
    moved: Move,
    rng: np.random.Generator,
) -> tuple[Move, Array | float]:
    """The move with the nonlinearity's drift and diffusion added, and its rate of growth."""
    if run.context.problem.nonlinearity is None:
        return moved, 0.0
    reference, given = run.basis.increments.matrix, moved.volatilities
    growth, push, volatilities = linearised(run.context, t, points, jet, given, reference)
    end = moved.end + h * push
    if volatilities is not given:
        noise = np.sqrt(h) * (volatilities[0] @ rng.standard_normal((*points.shape, 1)))[..., 0]
        end = end + noise - moved.noise
        moved = replace(moved, noise=noise, volatilities=volatilities)
    return replace(moved, end=end), growth


def linearised(
    context: RegressionContext,
    t: float,
    points: Array,
    jet: Jet,
    volatilities: list[Array],
    reference: Array | None = None,
) -> tuple[Array, Array, list[Array]]:
    """The rate of growth, the drift, and these volatilities with the nonlinearity's own in them.

    A `reference` volatility must dominate the sum.
    """
    extra, length = context.problem.coefficients.nonlinearity, context.length
    assert extra is not None
    size = _NUDGE * (np.abs(jet.value).max() or 1.0)
    hessian = jet.hessian if "gamma" in extra.uses else None

    def changed(r: float = 0.0, p: Array | float = 0.0, gamma: Array | None = None) -> Array:
        bent = hessian if gamma is None else jet.hessian + gamma
        values = extra(t, points, jet.value + r, jet.gradient + p, bent, None)
        return np.broadcast_to(values, len(points))

    level, arms, push = changed(), np.diag(1 / length), np.zeros(len(length))
    if "p" in extra.uses:
        push = np.transpose([changed(p=size * arm) - level for arm in arms]) / size * length
    if hessian is not None:
        own = sum(covariance(volatility, 1) for volatility in volatilities)
        added = np.zeros(hessian.shape)
        for i, j in zip(*np.triu_indices(len(arms)), strict=True):
            bend = np.outer(arms[i], arms[j]) + np.outer(arms[j], arms[i])
            added[:, i, j] = added[:, j, i] = (changed(gamma=size * bend) - level) / size
        volatilities = [_root(own + added * np.outer(length, length), reference, t)]
    return (changed(r=size) - level) / size, push, volatilities


def _root(total: Array, reference: Array | None, t: float) -> Array:
    """A volatility for these covariances, if the reference dominates them as the scheme needs."""
    if reference is None:
        variances, axes = np.linalg.eigh(total)
        return axes * np.sqrt(np.maximum(variances, 0))[:, None]
    whiten = np.linalg.inv(reference)
    ratios, axes = np.linalg.eigh(whiten @ total @ whiten.T)
    low, high = np.quantile(ratios[:, 0], _STRAY), np.quantile(ratios[:, -1], 1 - _STRAY)
    if max(high, 1) > (1 + STABLE_EXCESS) * min(low, 1):
        raise InputError(
            f"The nonlinearity is not dominated by the volatility: at t={t:g} it takes the "
            f"variance to between {low:.3g} and {high:.3g} times the reference's, and the Monte "
            f"Carlo engine allows a ratio of {1 + STABLE_EXCESS:g}. Move diffusion from the "
            "nonlinearity into volatility=, or state it through controls."
        )
    return reference @ axes * np.sqrt(np.clip(ratios, 0, 2 * high))[:, None]
