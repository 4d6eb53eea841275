"""Unbiased estimates of the mean of a function over one step, from nested samples.

A step is the flow, and then each term's jumps one by one. The jumps' share is given by Dynkin's
formula, as the rate times the mean change that one more jump would make at a uniform time in the
step. So rare jumps are sampled as often as frequent ones.
"""

from typing import NamedTuple

import numpy as np

from levyhjb.model import Array, blocks
from levyhjb.simulation.bounds.cubature import Rules
from levyhjb.simulation.bounds.transition import Function, Transition

_STATES, _NUMBERS = 2**11, 2**17  # the least states, and the usual numbers, in one reading of a fit


class Means(NamedTuple):
    """Of a function after one step, and how fast a control changes that mean in unit time."""

    value: Array  # (n,)
    slopes: Array  # (n, m), by the drift of the problem's Brownian motions
    changes: Array  # (terms, n), by the rate of each term's jumps


def nested_means(
    step: Transition,
    function: Function,
    base: Array,
    rules: Rules,
    rng: np.random.Generator,
    gradient: Array | None = None,
) -> Means:
    """The changes are found for the terms with a `base` rate, which is at least their own.

    The slopes are found only if there is a `gradient`, which is their control variate.
    """
    flowing, moments = _moments(step, function, gradient, rules, rng)
    changes = np.zeros(base.shape)
    for part in _parts(step, rules.strata) if len(base) else ():
        changes[:, part] = _changes(step[part], function, base[:, part], rules, part, rng)
    value = flowing + step.h * (step.rates * changes).sum(axis=0)
    return Means(value, moments / np.sqrt(step.h), changes)


def _moments(
    step: Transition,
    function: Function,
    gradient: Array | None,
    rules: Rules,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """E f and E Z f before any jump, for the normal vector Z of the problem's volatility."""
    volatility, count = step.volatilities[0], len(step.states)
    center = step.flow_worth(function, 0 * step.states[:, None])
    means, moments = np.zeros(count), np.zeros((count, volatility.shape[-1]))
    for part in _parts(step, len(rules.directions)):
        normals, weights = rules.normals(part, rng)
        shocks = (few := step[part]).shocks(normals)
        ahead, behind = (few.flow_worth(function, own) for own in (shocks, -shocks))
        means[part] = center[part, 0] + np.vecdot(weights, (ahead + behind) / 2 - center[part])
        if gradient is not None:
            odd = weights * ((ahead - behind) / 2 - np.vecdot(gradient[part, None], shocks))
            moments[part] = (odd[:, None] @ normals)[:, 0, : moments.shape[1]]
    if gradient is not None:
        rows = gradient[:, None]
        known = gradient * volatility if volatility.ndim == 2 else (rows @ volatility)[:, 0]
        moments += np.sqrt(step.h) * known
    return means, moments


def _changes(
    step: Transition,
    function: Function,
    rates: Array,
    rules: Rules,
    part: slice,
    rng: np.random.Generator,
) -> Array:
    """For each term the mean change that a jump makes, on this part of the paths."""
    changes, (levels, weights) = np.zeros(rates.shape), rules.levels(part)
    normals = rng.standard_normal((*levels.shape, rules.turns.shape[1]))
    points = step.held(step.flowed(step.shocks(normals)))
    weights = weights * (1 - step.crossing(points)[0])
    for k, sampler in enumerate(step.dynamics.samplers):
        if not rates[k].any():
            continue
        counts = rng.poisson(step.h * step.rates[k, :, None], levels.shape)
        before = step.jumped(sampler, points, rng.integers(counts + 1), rng)
        alive, before = step.alive(before), step.inside(before)
        marks = sampler.term.measure.quantile(levels, sampler.cutoff)
        after = before + sampler.sizes(step.t, before, step.controls[:, None], marks)
        changes[k] = np.vecdot(weights * alive, step.landed(function, after) - function(before))
        if k + 1 < len(rates):
            points = step.jumped(sampler, points, counts, rng)
    return changes


def _parts(step: Transition, count: int) -> list[slice]:
    """Of the paths, if each takes so many nested states."""
    states = max(_STATES, _NUMBERS // step.states.shape[1])
    return blocks(len(step.states), max(1, states // count))
