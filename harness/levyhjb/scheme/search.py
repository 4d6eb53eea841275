"""The inf-sup over controls, at many points at once.

Each player takes the best node of its mesh. On a box it then climbs from there by Newton steps on
a shrinking stencil, until a quadratic predicts the objective. That takes two or three rounds where
the objective is smooth, and falls back on bisection at a kink, so the mesh leaves no floor.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Finite
from levyhjb.scheme.mesh import ControlMesh, Player

# Maps coordinates (..., points, axes) to values (..., points).
Objective = Callable[[Array], Array]

_ROUNDS = 60
_TRUST = 3.0
_PRECISION = 2e-9  # of the objective's range over the mesh


def inf_sup(
    mesh: ControlMesh, on_mesh: Array, objective: Objective, scale: Array | float = 0.0
) -> tuple[Array, Array]:
    """The optimum at each point and its coordinates, given the objective (nodes, points).

    A gain that is lost beside `scale`, the size of what it will be added to, is not pursued.
    """
    if not mesh.players:
        return on_mesh[0], np.empty((on_mesh.shape[1], 0))
    outer, inner = mesh.players[0], mesh.players[-1]
    if len(on_mesh) == 1:  # nothing depends on the control
        return on_mesh[0], np.zeros((on_mesh.shape[1], len(mesh.shape)))
    if outer is inner:
        return _optimise(outer, on_mesh, objective, scale)

    def respond(chosen: Array, values: Array | None = None) -> tuple[Array, Array]:
        def given(reply: Array) -> Array:
            shape = np.broadcast_shapes(chosen.shape[:-1], reply.shape[:-1])
            parts = [np.broadcast_to(c, (*shape, c.shape[-1])) for c in (chosen, reply)]
            return objective(np.concatenate(parts, axis=-1, dtype=float))

        if values is None:
            values = given(np.expand_dims(inner.nodes, tuple(range(1, chosen.ndim))))
        return _optimise(inner, values, given, scale)

    table = on_mesh.reshape(len(outer.nodes), len(inner.nodes), -1).swapaxes(0, 1)
    values, replies = respond(outer.nodes[:, None], table)
    value, chosen = _optimise(outer, values, lambda coordinates: respond(coordinates)[0], scale)
    if isinstance(outer.controls, Finite):
        reply = np.take_along_axis(replies, chosen.astype(int)[None], axis=0)[0]
    else:
        value, reply = respond(chosen)
    return value, np.concatenate([chosen, reply], axis=-1, dtype=float)


def _optimise(
    player: Player, on_mesh: Array, objective: Objective, scale: Array | float
) -> tuple[Array, Array]:
    if isinstance(player.controls, Finite) and len(on_mesh) == 2:  # argmax is slow on a short axis
        first, second = on_mesh
        if player.sign > 0:
            return np.maximum(first, second), (second > first)[..., None]
        return np.minimum(first, second), (second < first)[..., None]
    gains = player.sign * on_mesh
    best, place = gains.max(axis=0), player.nodes[gains.argmax(axis=0)]
    if not isinstance(player.controls, Finite) and len(player.nodes) > 1:
        # One extreme control must not set the scale.
        losses = best - gains[:: max(1, len(gains) // 8) | 1]
        typical = np.minimum(losses.max(axis=0), 4 * np.sort(losses, axis=0)[len(losses) // 2])
        slack = _PRECISION * typical + 1e-13 * np.abs(gains).max(axis=0) + 1e-11 * np.abs(scale)
        top = np.array(player.shape) - 1.0
        best, place = _climb(lambda c: player.sign * objective(c), best, place, top, slack)
    return player.sign * best, place


def _climb(
    objective: Objective, best: Array, place: Array, top: Array, slack: Array
) -> tuple[Array, Array]:
    """Maximise over the box from 0 to `top`, starting at `place`, to within `slack`."""
    free = top > 0
    offsets, fit = _stencil(tuple(free))
    offsets = np.expand_dims(offsets, tuple(range(1, place.ndim)))
    radius, settled = np.ones((*best.shape, 1)), np.zeros(best.shape, dtype=bool)
    for attempt in range(_ROUNDS):
        centre = np.clip(place, radius * free, top - radius * free)
        trials = centre + radius * offsets
        values = objective(trials)
        model = np.tensordot(values - values[0], fit, axes=(0, 0))
        slope, curvature = model[..., 0], model[..., 1:]
        uphill = slope + np.einsum("...ij,...j->...i", curvature, (place - centre) / radius)
        limits = np.maximum(-place / radius, -_TRUST), np.minimum((top - place) / radius, _TRUST)
        step = _ascent(uphill, curvature, *limits)
        vertex = np.clip(place + radius * step, 0, top)
        reached = objective(vertex[None])[0]
        move = (vertex - centre) / radius
        bend = np.einsum("...ij,...j->...i", curvature, move)
        misfit = np.abs(values[0] + ((slope + bend / 2) * move).sum(axis=-1) - reached)

        previous, leader = place, values.argmax(axis=0)[None, ..., None]
        rival = values.max(axis=0), np.take_along_axis(trials, leader, axis=0)[0]
        for value, where in (rival, (reached, vertex)):
            place = np.where((value > best + 1e-3 * slack)[..., None], where, place)
            best = np.maximum(best, value)

        travelling = np.abs(place - previous).max(axis=-1) > 0.99 * radius[..., 0]
        relief = best - values.min(axis=0)
        settled |= (relief <= slack) | ((misfit <= slack) & ~travelling & (attempt > 0))
        if settled.all():
            break
        smooth = (misfit < 0.02 * relief) & (reached >= best - slack)
        factor = np.where(travelling, 2.0, np.where(smooth, 1 / 16, 0.4))
        radius = np.clip(radius * np.where(settled, 1.0, factor)[..., None], 1e-10, 1.0)
    return best, place


def _ascent(slope: Array, curvature: Array, low: Array, high: Array) -> Array:
    """The top of slope·s + ½ sᵀ curvature s for s in a box about zero, by an active set."""
    if slope.shape[-1] == 1:
        return np.clip(
            slope / np.maximum(-curvature[..., 0], np.abs(slope) * 1e-3 + 1e-300), low, high
        )
    step = np.zeros_like(slope)
    for _ in range(slope.shape[-1] + 1):
        uphill = slope + np.einsum("...ij,...j->...i", curvature, step)
        free = np.where(uphill > 0, step < high, step > low)
        move = _newton(uphill, curvature, free)
        blocked = np.where(move > 0, step >= high, step <= low) & (move != 0)
        if blocked.any():
            move = _newton(uphill, curvature, free & ~blocked)
        room = np.where(move > 0, high, low) - step
        shares = np.where(np.abs(move) > np.abs(room), room / np.where(move == 0, 1, move), 1)
        share = shares.min(axis=-1, keepdims=True)
        step = np.where(
            (shares == share) & (share < 1), np.where(move > 0, high, low), step + share * move
        )
        if (share == 1).all():
            break
    return step


def _newton(slope: Array, curvature: Array, free: Array) -> Array:
    """Where the quadratic is not concave the step is long, and the box then stops it."""
    slope = slope * free
    bends, axes = np.linalg.eigh(-curvature * free[..., None] * free[..., None, :])
    least = np.abs(slope).max(axis=-1, keepdims=True) * 1e-3 + 1e-300
    along = np.einsum("...ji,...j->...i", axes, slope) / np.maximum(bends, least)
    return np.einsum("...ij,...j->...i", axes, along) * free


@cache
def _stencil(free: tuple[bool, ...]) -> tuple[Array, Array]:
    """Offsets, the centre first, and the map from values there to [gradient | Hessian]."""
    unit = np.eye(len(free))[list(free)]
    arms = np.array([*unit, *(a + b for a, b in combinations(unit, 2))])
    offsets = np.concatenate([np.zeros((1, len(free))), arms, -arms])
    terms = offsets[:, :, None] * np.insert(offsets / 2, 0, 1, axis=1)[:, None, :]
    fit = np.linalg.pinv(terms.reshape(len(offsets), -1)).T
    return offsets, fit.reshape(terms.shape)
