"""The constant controls, from the best of which policy iteration sets out."""

import numpy as np

from levyhjb.methods.regression.context import RegressionContext
from levyhjb.methods.regression.forward import tuning
from levyhjb.model import Array
from levyhjb.optimize.unbounded import Ranges


def trial_controls(context: RegressionContext, controls: Array) -> Array:
    """These, and larger ones if an unbounded control acts on the drift alone."""
    data = context.problem.coefficients
    if context.ranges.unbounded.any() and [c for c in data.acting if "u" in c.uses] == [data.drift]:
        return _widened(context.ranges, controls)
    return controls


def _widened(ranges: Ranges, controls: Array) -> Array:
    """These and the axes, far out too: policy iteration finds no prize that no path reaches."""
    anchor = np.where(ranges.open[0], ranges.high, ranges.low)
    idle = np.where(ranges.open.all(axis=0), 0, anchor)
    alone = np.eye(len(idle), dtype=bool)[ranges.unbounded]
    axes = [np.where(alone, end, idle) for end in (ranges.low, ranges.high)]
    ways = np.vstack([controls, *axes])
    factors = tuning.WIDER ** np.arange(-1.0, tuning.WIDENINGS)[:, None, None]
    return np.where(ranges.unbounded, idle + factors * (ways - idle), ways).reshape(-1, len(idle))
