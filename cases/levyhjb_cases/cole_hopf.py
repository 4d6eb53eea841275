"""Expectations of e^(−θg) for a normal state with Poisson shifts, as logarithms with an error."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from levyhjb_cases.common import Array
from levyhjb_cases.numerics import ROUNDING, normal_rule, settled, unsettled

# From means (count, d), the logarithms of their chances and a variance, to log E[e^(−θg)].
Transform = Callable[[Array, Array, float], tuple[float, float]]

_DEPTH = 36.0  # a mass below e^(−36) of the whole is left out
_AGREEMENT = 1e-9  # between two sizes of a rule, in the logarithm
_RING_SIZES = 32, 48, 72, 108, 162, 243, 365, 548  # nodes for each coordinate
_MOST_TERMS = 10**9  # evaluations of an integrand for one size of a rule: about a minute's work
_MOST_SHIFTS = 2000  # counts of one kind of jump
_CHUNK = 2**20  # numbers in memory at once


def shifted(
    transform: Transform, ceiling: float, x: Array, sizes: Array, jumps: float, variance: float
) -> tuple[float, float]:
    """The transform at x, after Poisson counts, each of mean `jumps`, of the two `sizes` (2, d).

    e^(−θg) is at most e^ceiling, and the likeliest counts bound the sum from below. That tells how
    rare a count must be before it can be left out, however favourable it is.
    """
    mode = int(jumps)
    chance = np.array([2 * stats.poisson.logpmf(mode, jumps)])
    likeliest, _ = transform(x + mode * sizes.sum(axis=0, keepdims=True), chance, variance)
    depth = _DEPTH + ceiling - likeliest
    most = jumps + np.sqrt(2 * jumps * depth) + depth  # Bernstein's bound on a Poisson tail
    if not most < _MOST_SHIFTS:
        raise unsettled("too many counts of jumps matter")
    single = stats.poisson.logpmf(np.arange(int(most) + 1), jumps)
    counts = np.argwhere(single[:, None] + single > -depth)
    value, error = transform(x + counts @ sizes, single[counts].sum(axis=1), variance)
    return value, error + (len(single) ** 2 + 2) * np.exp(-_DEPTH)


def radial(theta: float) -> Transform:
    """For e^(−θg) = (1 + |x|²)^(−θ), which is E[e^(−s|x|²)] for s gamma distributed of shape θ.

    A normal X has E[e^(−s|X|²)] in closed form, so one integral over s is left in any dimension.
    """

    def transform(means: Array, chances: Array, variance: float) -> tuple[float, float]:
        squares, d = np.vecdot(means, means)[:, None], means.shape[1]
        # log s = knee + y − e^(−y) shortens the left tail, which is long for a small θ.
        knee = np.log(theta / (1 + d * variance + squares.max()))
        low = -np.log(1 + _DEPTH / theta) - 1
        high = np.log(theta + np.sqrt(2 * theta * _DEPTH) + _DEPTH) - knee + 1

        def log_mean(size: int) -> float:
            y, step = np.linspace(low, high, size, retstep=True)
            logs = knee + y - np.exp(-y)
            s = np.exp(logs)
            shared = theta * logs - s - d / 2 * np.log1p(2 * variance * s) + np.log1p(np.exp(-y))
            damped = s / (1 + 2 * variance * s)
            rows = [special.logsumexp(shared - own * damped, axis=1) for own in _cut(squares, size)]
            total = special.logsumexp(np.concatenate(rows) + chances)
            return float(total + np.log(step) - special.gammaln(theta))

        resolving = int(2 * (high - low) * np.sqrt(1 + theta))  # the peak is 1/√θ wide
        doubled = (resolving * 2**k for k in range(6))
        sizes = [n for n in doubled if n * len(means) <= _MOST_TERMS]
        rounding = ROUNDING * (abs(special.gammaln(theta)) + theta * (1 + abs(knee)) + _DEPTH)
        _, value, gap = settled(log_mean, sizes, _AGREEMENT * min(theta, 1) + rounding)
        return value, gap + rounding

    return transform


def ring(link: Callable[[Array, Array, int], Array], swing: float) -> Transform:
    """For θg = Σ link(xᵢ, xᵢ₊₁, i): the trace of a product of transfer matrices.

    A link varies by at most `swing`, and so can draw the mass only so far into a normal's tail.
    """
    reach = np.sqrt(2 * (_DEPTH + 2 * swing))

    def log_traces(means: Array, variance: float, size: int) -> Array:
        normals, weights = normal_rule(size, reach)
        nodes, d = means[..., None] + np.sqrt(variance) * normals, means.shape[1]
        chain, logs = np.eye(size), np.zeros(len(means))
        for i in range(d):
            costs = link(nodes[:, i, :, None], nodes[:, (i + 1) % d, None, :], i)
            least = costs.min(axis=(1, 2), keepdims=True)
            chain = chain @ (np.exp(least - costs) * weights)
            largest = chain.max(axis=(1, 2), keepdims=True)
            chain, logs = chain / largest, logs + (np.log(largest) - least).ravel()
        return logs + np.log(np.trace(chain, axis1=1, axis2=2))

    def transform(means: Array, chances: Array, variance: float) -> tuple[float, float]:
        def log_mean(size: int) -> float:
            with np.errstate(divide="ignore", invalid="ignore"):  # `settled` refuses an underflow
                rows = [log_traces(own, variance, size) for own in _cut(means, size**2)]
            return float(special.logsumexp(np.concatenate(rows) + chances))

        sizes = [n for n in _RING_SIZES if n**2 * means.size <= _MOST_TERMS]
        rounding = ROUNDING * (means.shape[1] * (1 + swing) + _DEPTH)
        _, value, gap = settled(log_mean, sizes, _AGREEMENT * min(swing, 1) + rounding)
        return value, gap + rounding

    return transform


def _cut(rows: Array, each: int) -> list[Array]:
    """The rows in chunks that fit in memory, when a row takes so many numbers."""
    return np.array_split(rows, min(len(rows), 1 + len(rows) * each // _CHUNK))
