"""A fitted solution as the bounds read it: at any state, and with the problem's own payoffs."""

import numpy as np

from levyhjb.model import Array
from levyhjb.simulation.strategy import Strategy

_NETWORK = 1000, 40  # nanoseconds to read a fit that states no cost, and more for each dimension
_NODE = 60  # nanoseconds for each node of a grid's cubic interpolation
_STATE = 25  # nanoseconds to make one component of a nested state, and read its payoff


def value(strategy: Strategy, t: float, states: Array) -> Array:
    """V at states (..., d), where the players may still stop at t. At the horizon it is exact."""
    data, flat = strategy.problem.coefficients, states.reshape(-1, states.shape[-1])
    if t == strategy.problem.horizon:
        values = data.terminal(flat) + np.zeros(len(flat))
    else:
        read = getattr(strategy.field, "fitted_value", strategy.field.value)
        values = _finite(read(t, strategy.readable(flat)))
    return data.stopped(t, flat, values).reshape(states.shape[:-1])


def gradient(strategy: Strategy, t: float, states: Array) -> Array:
    inside = strategy.readable(states)
    if hasattr(strategy.field, "fitted"):
        return _finite(strategy.field.fitted(t, inside)[1])
    return _finite(strategy.field.gradient(t, inside)) * (inside == states)


def cost(strategy: Strategy) -> float:
    """Of one value, in rough nanoseconds. A field may state its own."""
    d, (least, more) = strategy.problem.dimension, _NETWORK
    usual = least + more * d if hasattr(strategy.field, "fitted") else _NODE * 4 ** min(d, 3)
    return getattr(strategy.field, "cost", usual) + _STATE * d


def _finite(values: Array) -> Array:
    """Any number serves for a bound, so one stands in where a fit has none."""
    return np.where(np.isfinite(values), values, 0.0)
