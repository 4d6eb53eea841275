"""The steps and kinks of a function on a line, from its fourth differences.

Where a function is smooth they vary slowly, so a breakpoint is a peak among them. Each peak is
sampled more and more finely until it vanishes. A step that is smoothed over a very short distance
counts as a step, and so does a narrow spike: a mesh cannot tell them apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from levyhjb.model import Array

_STANDS_OUT = 30  # times the fourth differences on one side; a resolved function stays far below
_NOISE = 1e-9  # of the function's size; below this a peak may be rounding
_TURNS = 6  # of three bumps
_ZOOM = 8  # each window has samples so much closer than the last
_MOST = 512  # peaks that are followed, the largest first
_BESIDE = 5  # samples from a peak to the differences that it is compared with
_EDGE = _BESIDE + 2  # and to the last sample that those use
_HIDDEN = 2 * _BESIDE  # samples within which a peak may hide another, so that a window holds both
_WINDOW = np.arange(-_HIDDEN * _ZOOM, _HIDDEN * _ZOOM + 1)


class Breaks(NamedTuple):
    """`bends` is +1 at a convex kink, −1 at a concave one and 0 at a step."""

    places: Array
    bends: Array


@np.errstate(over="ignore", invalid="ignore")  # far away, a function may outgrow its size
def scan(function: Callable[[Array], Array], x: Array, size: Array, zooms: int) -> Breaks:
    """The breakpoints among rising samples x, of a function from (n,) to (n, columns).

    `size` is each column's typical magnitude. A place is right to a sample over 8 to the `zooms`.
    """
    # A peak must be tall enough to outlast a zoom, which tells a kink from its surroundings.
    _, index, bends = _peaks(function(x)[None] / size, _ZOOM**2 * _NOISE)
    places, gaps = x[index], (x[index + 1] - x[index - 1]) / 2
    found = [Breaks(places[:0], bends[:0])]
    for _ in range(zooms):
        if not len(places):
            break
        gaps = gaps / _ZOOM
        windows = places[:, None] + gaps[:, None] * _WINDOW
        values = function(windows.ravel()).reshape(*windows.shape, -1) / size
        window, index, finer = _peaks(values, _NOISE)
        ended = np.bincount(window, minlength=len(places)) == 0
        found.append(Breaks(places[ended] + gaps[ended] * _middles(values[ended]), bends[ended]))
        places, gaps = windows[window, index], gaps[window]
        order = np.argsort(places)
        once = order[np.diff(places[order], prepend=-np.inf) > 2 * gaps[order]]  # windows overlap
        places, gaps, bends = places[once], gaps[once], finer[once]
    places, bends = map(np.concatenate, zip(*found, (places, bends), strict=True))
    order = np.argsort(places)
    places, bends = places[order], bends[order]
    if len(pairs := np.flatnonzero(np.diff(places) < _BESIDE * np.diff(x).min())):
        ramps = pairs[_steep(function, places[pairs], places[pairs + 1], size)]
        bends[ramps] = bends[ramps + 1] = 0
    return Breaks(places, bends)


def oscillates(values: Array) -> bool:
    """Whether samples along a line rise and fall more often than a few bumps would make them."""
    if not np.isfinite(values).all():
        return False
    rises = np.diff(values)
    signs = np.sign(rises[np.abs(rises) > _NOISE * np.abs(values).max()])
    return bool(np.count_nonzero(np.diff(signs)) > _TURNS)


def _steep(function: Callable[[Array], Array], low: Array, high: Array, size: Array) -> Array:
    """Whether two close kinks enclose a ramp so steep that a mesh sees a step."""
    states = low[:, None] + np.outer(high - low, [-1, 0, 1, 2])
    rises = np.abs(np.diff(function(states.ravel()).reshape(*states.shape, -1) / size, axis=1))
    beside = np.maximum(rises[:, 0], rises[:, 2]) + _NOISE
    return (rises[:, 1] - _STANDS_OUT * beside).max(axis=1) > 0


def _peaks(values: Array, least: float) -> tuple[Array, Array, Array]:
    """The window, sample and bend of each peak, for values (windows, samples, columns)."""
    with np.errstate(all="ignore"):  # nothing stands out beside a value that is not finite
        second = np.diff(values, 2, axis=1)
        fourth = np.abs(np.diff(second, 2, axis=1))
        around = sliding_window_view(fourth, 2 * _BESIDE + 1, axis=1)
        heights = around[..., _BESIDE]
        below = np.maximum(around[..., 0], around[..., 1])
        above = np.maximum(around[..., -1], around[..., -2])
        noise = least * (1 + np.abs(values[:, _EDGE:-_EDGE]))
        stands_out = heights > np.maximum(_STANDS_OUT * np.minimum(below, above), noise)
    window, index, column = np.nonzero(stands_out)
    summit = around[window, index, column].argmax(axis=1) == _BESIDE
    window, index, column = window[summit], index[summit], column[summit]

    # Second differences add up to the change of slope, which across a step is none.
    near = second[window[:, None], index[:, None] + 1 + np.arange(2 * _BESIDE + 1), column[:, None]]
    near = near - (near[:, :1] + near[:, -1:]) / 2
    turn = near.sum(axis=1)
    bends = np.sign(turn) * (2 * np.abs(turn) > np.abs(near).sum(axis=1))
    # If only the curvature jumps, they pass from one level to another, and no mesh minds.
    sharp = np.flatnonzero(np.abs(near).max(axis=1) > np.abs(near[:, -1] - near[:, 0]))
    sharp = sharp[np.argsort(-heights[window, index, column][sharp])]
    _, once = np.unique(window[sharp] * values.shape[1] + index[sharp], return_index=True)
    kept = sharp[np.sort(once)[:_MOST]]
    return window[kept], index[kept] + _EDGE, bends[kept]


def _middles(values: Array) -> Array:
    """The middle of each window's roughness, in samples from its centre."""
    roughness = np.nan_to_num(np.abs(np.diff(values, 4, axis=1))).max(axis=2) + np.finfo(float).tiny
    weights = (roughness / roughness.max(axis=1, keepdims=True)) ** 2
    return weights @ _WINDOW[2:-2] / weights.sum(axis=1)
