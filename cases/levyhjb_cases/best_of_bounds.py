"""Bounds from both sides on a Bermudan call on the best of many like assets, by exact sampling.

The value of holding on is fitted by least squares, as a polynomial in a few soft maxima of the log
prices. On fresh paths, the fit's surprises from date to date form a martingale M: each is taken
against an unbiased mean over scrambled Sobol' points. The fitted policy's payoff less M is then a
lower bound in the mean, and the largest payoff less M an upper one (Rogers, 2002). A poor fit only
moves them apart.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from levyhjb_cases.best_of import Assets, payoff
from levyhjb_cases.common import Array
from levyhjb_cases.numerics import unsettled

_SHARPNESS = np.array([0.5, 1.0, 2.0, 4.0])  # of the soft maxima, over the spread that is to come
_DEGREE = 4
_BITS = 30  # of a Sobol' point
_BATCH = 16  # paths that share their inner points. Batches are independent.
_TRAINING, _TRAINING_POINTS = 192, 128  # batches, and inner points
_TESTING, _TESTING_POINTS = 128, 512
_DEVIATIONS = 3.0  # standard errors added to each bound
_MOST_WORK = 4000  # dates × (assets + 50): about a minute
_USELESS = 0.02  # half the distance of the bounds, as a share of their middle

# From soft maxima (sharpness, ...) to the value of holding on.
Holding = Callable[[Array], Array]


class _Date(NamedTuple):
    """The soft maxima that are read on a date, and the value of holding on that they give."""

    sharpness: Array
    holding: Holding


@cache
def bounds(assets: Assets, steps: tuple[float, ...], x: tuple[float, ...]) -> tuple[float, float]:
    """Each is on its side of the value with a chance of over 99.8%."""
    if len(steps) * (len(x) + 50) > _MOST_WORK:
        raise unsettled("there are too many dates and assets for its nested simulation")
    rng = np.random.default_rng(0)
    dates = _fitted(assets, steps, _paths(assets, steps, x, _TRAINING, rng), rng)
    paths = _paths(assets, steps, x, _TESTING, rng)
    martingale, earned, best = np.zeros((3, _TESTING, _BATCH))
    alive, discount = np.ones(earned.shape, bool), 1.0
    for k, (step, date) in enumerate(zip(steps, dates, strict=True)):
        discount *= np.exp(-assets.r * step)
        expected = _expected(assets, step, date, paths[k], _TESTING_POINTS, rng)
        soft, cash = _summary(paths[k + 1], np.zeros((1, len(x))), date.sharpness)
        held, cash = date.holding(soft)[..., 0], payoff(cash[..., 0])
        martingale += discount * (np.maximum(held, cash) - expected)
        gain = discount * cash - martingale
        earned, best = np.where(alive, gain, earned), np.maximum(best, gain) if k else gain
        alive &= (cash == 0) | (cash < held)
    low = earned.mean() - _DEVIATIONS * stats.sem(earned.mean(axis=1))
    high = best.mean() + _DEVIATIONS * stats.sem(best.mean(axis=1))
    if not 0 < high - low <= _USELESS * (high + low):
        raise unsettled("its lower and upper bounds lie too far apart")
    return float(low), float(high)


def _fitted(
    assets: Assets, steps: Sequence[float], paths: Array, rng: np.random.Generator
) -> list[_Date]:
    dates = [_Date(_SHARPNESS, lambda soft: np.zeros(soft.shape[1:]))]
    for k in range(len(steps) - 1, 0, -1):
        expected = _expected(assets, steps[k], dates[0], paths[k], _TRAINING_POINTS, rng)
        spread = assets.sigma * (steps[k] * sum(steps[k:])) ** 0.25
        soft, _ = _summary(paths[k], np.zeros((1, paths.shape[-1])), _SHARPNESS / spread)
        targets = np.exp(-assets.r * steps[k]) * expected.ravel()
        holding = _regressed(soft.reshape(len(soft), -1), targets, spread)
        dates.insert(0, _Date(_SHARPNESS / spread, holding))
    return dates


def _regressed(soft: Array, targets: Array, spread: float) -> Holding:
    """The value plus one, over the size of the prices, is bounded: so is its polynomial."""

    def size(soft: Array) -> Array:
        return np.exp(np.logaddexp(0, soft[2] / spread) * spread)

    def features(soft: Array) -> Array:
        return np.concatenate([np.tanh(soft[2:3] / (3 * spread)), np.diff(soft, axis=0)])

    seen = features(soft)
    middle, half = (seen.max(axis=1) + seen.min(axis=1)) / 2, np.ptp(seen, axis=1) / 2 + 1e-12

    def basis(soft: Array) -> Array:
        scaled = np.clip((features(soft) - middle[:, None]) / half[:, None], -1, 1)
        return _monomials(scaled)

    weights = np.linalg.lstsq(basis(soft).T, (targets + 1) / size(soft), rcond=1e-8)[0]

    def holding(soft: Array) -> Array:
        flat = soft.reshape(len(soft), -1)
        return (weights @ basis(flat) * size(flat) - 1).reshape(soft.shape[1:])

    return holding


def _monomials(variables: Array) -> Array:
    indices = range(len(variables))
    terms = [own for n in range(_DEGREE + 1) for own in combinations_with_replacement(indices, n)]
    rows, place = np.empty((len(terms), variables.shape[1])), {t: k for k, t in enumerate(terms)}
    rows[0] = 1
    for row, term in zip(rows[1:], terms[1:], strict=True):
        np.multiply(rows[place[term[:-1]]], variables[term[-1]], out=row)
    return rows


def _summary(states: Array, moves: Array, sharpness: Array) -> tuple[Array, Array]:
    """The soft maxima and the maximum of states (..., d) after each of the moves (count, d)."""
    top = states.max(axis=-1, keepdims=True)
    sums = [np.exp(p * (states - top)) @ np.exp(p * moves.T) for p in sharpness]
    soft = np.array([top + np.log(own) / p for own, p in zip(sums, sharpness, strict=True)])
    best = states[..., :1] + moves[:, 0]
    for i in range(1, moves.shape[1]):
        np.maximum(best, states[..., i, None] + moves[:, i], out=best)
    return soft, best


def _expected(
    assets: Assets, step: float, date: _Date, states: Array, count: int, rng: np.random.Generator
) -> Array:
    """The mean of the fitted value on the next date, from states (batches, paths, d)."""
    sobol = stats.qmc.Sobol(states.shape[-1] + 2, bits=_BITS, rng=rng)
    points, means = (sobol.random(count) * 2**_BITS).astype(np.int64), []
    chances = assets.counts(step).cumsum()
    # The assets are alike, so the dearest may take the points' first and most even components.
    for batch in -np.sort(-states):
        uniform = ((points ^ rng.integers(2**_BITS, size=sobol.d)) + 0.5) / 2**_BITS
        normals = special.ndtri(uniform[:, 1:])
        common = _common(assets, step, np.searchsorted(chances, uniform[:, 0]), normals[:, 0])
        soft, best = _summary(batch, assets.sigma * np.sqrt(step) * normals[:, 1:], date.sharpness)
        means.append(np.maximum(date.holding(soft + common), payoff(best + common)).mean(axis=-1))
    return np.array(means)


def _common(assets: Assets, step: float, counts: Array, normals: Array) -> Array:
    """What a step adds to all log prices alike."""
    crashes = counts * assets.jump_mean + np.sqrt(counts) * assets.jump_std * normals
    return assets.drift * step + crashes


def _paths(
    assets: Assets,
    steps: Sequence[float],
    x: Sequence[float],
    batches: int,
    rng: np.random.Generator,
) -> Array:
    """With the axes (now and the dates, batches, paths, assets)."""
    shape, states = (batches, _BATCH, 1), [np.tile(x, (batches, _BATCH, 1))]
    for step in steps:
        counts = rng.poisson(assets.intensity * step, shape)
        own = assets.sigma * np.sqrt(step) * rng.standard_normal(states[0].shape)
        states.append(states[-1] + own + _common(assets, step, counts, rng.standard_normal(shape)))
    return np.array(states)
