"""The most that one player can earn against the other's fitted policy, bounded from above.

Y is what the player would earn on a path that he could foresee, less the fitted value's martingale.
With stopping alone, E Y is the bound of Rogers (2002). A control is a change of measure, for whose
entropy Y pays the price 1/γ. By the inequality of Donsker and Varadhan,

    value ≤ log E exp(γ Y) / γ   for every γ > 0.

A player with no decision earns E Y exactly, so the same recursion gives a policy's value.
"""

from typing import NamedTuple

import numpy as np

from levyhjb.model import SAME, TINY, Array
from levyhjb.simulation.bounds.walk import Walk

# The least share of the paths that exponential weights must leave effective: in the bound, and in
# the pilot, which asks for more so that the bound seldom fails.
_EFFECTIVE, _AMPLE = 0.25, 0.45
_BOLDEST, _AVERSIONS = 2.0, 12  # γ is at most this over the spread of Y, and is halved so often
_TOLERANCE = 1e-3  # of the searches over controls along a path together, times γ
UNSEEN = 3  # paths: an event that none has met is, at 95%, no likelier than so many of them


class Sample(NamedTuple):
    """Y on each path, in the player's own sign."""

    values: Array
    weights: Array


class Bound(NamedTuple):
    """An estimate, in the player's own sign. `tails` allows for paths too rare to be drawn."""

    value: float
    standard_error: float
    tails: float


UNKNOWN = Bound(np.inf, 0.0, 0.0)


def foreseen(walk: Walk, sign: int, aversion: float) -> Sample:
    """Backwards along each path. With γ = 0 the player keeps to the fitted control."""
    values = sign * walk.terminal
    for stage in reversed(walk.stages):
        later, values = values, sign * stage.gain + stage.decay * values
        if aversion:
            tolerance = _TOLERANCE / (aversion * len(walk.stages))
            values = values + stage.deviations[sign].surplus(later, aversion, tolerance)
            if np.isinf(values).any():
                break
        if sign in stage.payoffs:
            values = np.maximum(values, sign * stage.payoffs[sign])
        if -sign in stage.payoffs:
            values = np.where(stage.stops[-sign], sign * stage.payoffs[-sign], values)
    return Sample(values, walk.weights[int(aversion > 0)])


def estimated(sample: Sample, aversion: float, effective: float = _EFFECTIVE) -> Bound:
    """It is UNKNOWN if a few paths outweigh the rest, since the standard error then misleads."""
    values, weights = sample
    if not np.isfinite(values).all():
        return UNKNOWN
    weights = weights / weights.sum()
    if aversion:
        logs = aversion * (values - (middle := np.median(values))) + np.log(weights + TINY)
        tilted = np.exp(logs - logs.max())
        value = middle + (logs.max() + np.log(tilted.sum())) / aversion
        tilted /= tilted.sum()
        if effective * len(values) * (tilted @ tilted) > 1:
            return UNKNOWN
        influences = (tilted - weights) / aversion
    else:
        value = weights @ values
        influences = weights * (values - value)
    tails = UNSEEN * np.abs(influences).max()
    return Bound(float(value), float(np.linalg.norm(influences)), float(tails))


def chosen_aversion(pilot: Walk, sign: int) -> float:
    """The γ with the least bound on these paths, or zero if none gives one.

    A large γ charges for the variance of Y, and a small one for the entropy of other controls.
    """
    kept = estimated(foreseen(pilot, sign, 0.0), 0.0)
    spread = kept.standard_error * np.sqrt(len(pilot.terminal))
    aversion = _BOLDEST / max(spread, SAME * abs(kept.value), np.sqrt(TINY))
    best, least = 0.0, np.inf
    for _ in range(_AVERSIONS):
        sample = foreseen(pilot, sign, aversion)
        bound = estimated(sample, aversion, _AMPLE)
        if np.isinf(sample.values).any() or (best and not bound.value < least):
            break
        if bound.value < least:
            best, least = aversion, bound.value
        aversion /= 2
    return best
