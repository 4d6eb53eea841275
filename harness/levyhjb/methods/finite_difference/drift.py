"""Deferred correction of upwinding, for second order where drift outweighs diffusion.

Upwinding adds a diffusion. The same diffusion of the values that earlier steps predict is taken off
again, so that each step is still a monotone equation, with a known source.
"""

from collections.abc import Callable

import numpy as np

from levyhjb.model import Array

Correction = Callable[[Array], Array]
"""Maps second differences, along their first axis, to those whose diffusion is taken off."""


def correction(players: int, diffusive: bool) -> Correction | None:
    """The more the players could gain from an overshoot, the closer to monotone."""
    if players == 0:
        return smoothed
    return limited if players == 1 or diffusive else None


def smoothed(bends: Array) -> Array:
    """Second differences over twice the spacing, which leave the shortest ripples damped."""
    below, above = _neighbours(bends)
    return (below + 2 * bends + above) / 4


def limited(bends: Array) -> Array:
    """The same, but cut back where they are rough: a kink is upwinded, to first order."""
    below, above = _neighbours(bends)
    least = np.minimum(np.maximum(np.maximum(below, above), bends), 0)
    most = np.maximum(np.minimum(np.minimum(below, above), bends), 0)
    return np.clip(smoothed(bends), 2 * least, 2 * most)


def _neighbours(bends: Array) -> tuple[Array, Array]:
    padded = np.concatenate([bends[:1], bends, bends[-1:]])
    return padded[:-2], padded[2:]
