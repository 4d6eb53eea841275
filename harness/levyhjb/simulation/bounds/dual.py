"""The most that one player can earn against the other's fitted policy, bounded from above.

Y is what the player would earn on a path, with foresight, less the fitted value's martingale.
With stopping alone, E Y is the bound of Rogers (2002). A control is a change of measure, for whose
entropy Y pays the price 1/γ. By the inequality of Donsker and Varadhan,

    value ≤ log E exp(γ Y) / γ   for every γ > 0.

A player with no decision earns E Y exactly, so the same recursion gives a policy's value.
"""

from typing import NamedTuple

import numpy as np

from levyhjb.model import SAME, TINY, Array
from levyhjb.simulation.bounds.deviation import Price
from levyhjb.simulation.bounds.walk import Walk

# The least share of the paths that exponential weights must leave effective: in the bound, and in
# the pilot, which asks for more so that the bound seldom fails.
_EFFECTIVE, _AMPLE = 0.25, 0.45
_BOLDEST = 2.0  # γ is at most this over the spread of Y
_RUNGS, _TRIED = 48, 10  # halvings of γ, and those of them at which the controls are searched
_NEGLIGIBLE = 4  # parts of a standard error: a smaller gain is not worth a further search
_TOLERANCE = 1e-3  # of the searches over controls along a path together, times γ
_VAST = 1e150  # a larger Y has no variance in floating point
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


def foreseen(walk: Walk, sign: int, price: Price) -> Sample:
    """Backwards along each path."""
    values = sign * walk.stages[-1].reached
    for stage in reversed(walk.stages):
        later = np.where(stage.ended, sign * stage.reached, values)
        values = sign * stage.gain + stage.decay * later
        if price.gamma:
            tolerance = _TOLERANCE / (price.gamma * len(walk.stages))
            values = values + stage.deviations[sign].surplus(later, price, tolerance)
            if np.isinf(values).any():
                break
        if sign in stage.payoffs:
            values = np.maximum(values, sign * stage.payoffs[sign])
        if -sign in stage.payoffs:
            values = np.where(stage.stops[-sign], sign * stage.payoffs[-sign], values)
    return Sample(values, walk.weights[int(price.gamma > 0)])


def estimated(sample: Sample, gamma: float, effective: float = _EFFECTIVE) -> Bound:
    """It is UNKNOWN if a few paths outweigh the rest, since the standard error then misleads."""
    values, weights = sample
    if not (np.abs(values) < _VAST).all():
        return UNKNOWN
    weights = weights / weights.sum()
    if gamma:
        logs = gamma * (values - (middle := np.median(values))) + np.log(weights + TINY)
        tilted = np.exp(logs - logs.max())
        value = middle + (logs.max() + np.log(tilted.sum())) / gamma
        tilted /= tilted.sum()
        if effective * len(values) * (tilted @ tilted) > 1:
            return UNKNOWN
        influences = (tilted - weights) / gamma
    else:
        value = weights @ values
        influences = weights * (values - value)
    tails = UNSEEN * np.abs(influences).max()
    return Bound(float(value), float(np.linalg.norm(influences)), float(tails))


def chosen_price(pilot: Walk, sign: int) -> Price | None:
    """That with the least bound on these paths, if any gives one.

    A large γ charges for the variance of Y, and a small one for the entropy of other controls. It
    starts from the largest that the fitted control's own Y can bear, and is halved.
    """
    kept = Sample(foreseen(pilot, sign, Price()).values, pilot.weights[1])
    value, error, _ = estimated(kept, 0.0)
    if np.isinf(value):
        return None
    spread = max(error * np.sqrt(len(kept.values)), SAME * abs(value), SAME * np.ptp(kept.values))
    ladder = _BOLDEST / (spread or SAME) / 2.0 ** np.arange(_RUNGS)
    gammas = [own for own in ladder.tolist() if estimated(kept, own, _AMPLE) is not UNKNOWN]

    best, least, unbounded = None, np.inf, False
    for gamma in gammas[:_TRIED]:
        sample = foreseen(pilot, sign, price := Price(gamma))
        if not estimated(sample, 0.0).value < least:  # the bound exceeds this mean, which grows
            break
        bound = estimated(sample, gamma, _AMPLE)
        if bound is UNKNOWN and best is None and not unbounded:
            sample = foreseen(pilot, sign, price := Price(gamma, flat=True))
            bound, unbounded = estimated(sample, gamma, _AMPLE), np.inf in sample.values
        if bound.value < least:
            best, least = price, bound.value - bound.standard_error / _NEGLIGIBLE
    return best
