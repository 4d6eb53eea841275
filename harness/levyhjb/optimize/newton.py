"""The inf-sup over controls by a mesh search and a trust-region Newton method, at many states.

Each player takes the best node of its mesh. On a box it then climbs from there by Newton steps on
a shrinking stencil, until a quadratic predicts the objective. That takes two or three rounds where
the objective is smooth, and falls back on bisection at a kink, so the mesh leaves no floor.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np

from levyhjb.model import TINY, Array, Finite, evenly
from levyhjb.optimize.base import Objective, Optimum
from levyhjb.optimize.enumeration import enumerated
from levyhjb.optimize.mesh import ControlMesh, Player

_InCoordinates = Callable[[Array], Array]  # maps (..., states, axes) to values (..., states)

_ROUNDS = 60
_TRUST = 3.0  # the longest step, in radii of the stencil
_PRECISION = 2e-9  # of the objective's range over the mesh
_SCALE_NODES = 7  # at which that range is read
_ROUNDING = 1e-13  # of its size
_FLAT = 1e-3  # of the slope: the least curvature assumed, so that a linear objective has a vertex
_SMOOTH = 0.02  # of the stencil's relief: a quadratic that errs by less is believed
_SHRINK_SMOOTH, _SHRINK_ROUGH, _LEAST_RADIUS = 1 / 16, 0.4, 1e-10  # of the stencil, in cells
_AT_RIM = 0.99  # of the radius: a point that moved so far is still travelling


def search(
    mesh: ControlMesh, objective: Objective, tolerance: Array | float, table: Array | None = None
) -> Optimum:
    """`table` is the objective at the mesh's nodes, if that is known already."""

    def at(coordinates: Array) -> Array:
        controls = mesh.at(coordinates.reshape(-1, *coordinates.shape[-2:]))
        return objective(controls).reshape(*coordinates.shape[:-2], -1)

    table = objective(mesh.controls[:, None]) if table is None else table
    if not any(mesh.continuous) or len(table) == 1:
        return enumerated(mesh, table)
    outer, inner = mesh.players[0], mesh.players[-1]
    if outer is inner:
        values, place = _optimise(outer, table, at, tolerance)
        return Optimum(values, partial(mesh.at, place))

    def respond(chosen: Array, values: Array | None = None) -> tuple[Array, Array]:
        def given(reply: Array) -> Array:
            shape = np.broadcast_shapes(chosen.shape[:-1], reply.shape[:-1])
            parts = [np.broadcast_to(c, (*shape, c.shape[-1])) for c in (chosen, reply)]
            return at(np.concatenate(parts, axis=-1))

        if values is None:
            values = given(np.expand_dims(inner.nodes, tuple(range(1, chosen.ndim))))
        return _optimise(inner, values, given, tolerance)

    table = table.reshape(len(outer.nodes), len(inner.nodes), -1).swapaxes(0, 1)
    values, replies = respond(outer.nodes[:, None], table)
    values, chosen = _optimise(outer, values, lambda place: respond(place)[0], tolerance)
    if isinstance(outer.controls, Finite):
        reply = np.take_along_axis(replies, chosen.astype(int)[None], axis=0)[0]
    else:
        values, reply = respond(chosen)
    return Optimum(values, partial(mesh.at, np.concatenate([chosen, reply], axis=-1)))


def _optimise(
    player: Player, on_mesh: Array, objective: _InCoordinates, tolerance: Array | float
) -> tuple[Array, Array]:
    gains = player.sign * on_mesh
    best, place = gains.max(axis=0), player.nodes[gains.argmax(axis=0)]
    if not isinstance(player.controls, Finite) and len(player.nodes) > 1:
        losses = best - evenly(gains, _SCALE_NODES)  # one extreme control must not set the scale
        typical = np.minimum(losses.max(axis=0), 4 * np.sort(losses, axis=0)[len(losses) // 2])
        slack = _PRECISION * typical + _ROUNDING * np.abs(gains).max(axis=0) + tolerance
        top = np.array(player.shape) - 1.0
        best, place = _climb(lambda c: player.sign * objective(c), best, place, top, slack)
    return player.sign * best, place


def _climb(
    objective: _InCoordinates, best: Array, place: Array, top: Array, slack: Array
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
            place = np.where((value > best + _FLAT * slack)[..., None], where, place)
            best = np.maximum(best, value)

        travelling = np.abs(place - previous).max(axis=-1) > _AT_RIM * radius[..., 0]
        relief = best - values.min(axis=0)
        settled |= (relief <= slack) | ((misfit <= slack) & ~travelling & (attempt > 0))
        if settled.all():
            break
        smooth = (misfit < _SMOOTH * relief) & (reached >= best - slack)
        factor = np.where(travelling, 2.0, np.where(smooth, _SHRINK_SMOOTH, _SHRINK_ROUGH))
        radius = np.clip(radius * np.where(settled, 1.0, factor)[..., None], _LEAST_RADIUS, 1.0)
    return best, place


def _ascent(slope: Array, curvature: Array, low: Array, high: Array) -> Array:
    """The top of slope·s + ½ sᵀ curvature s for s in a box about zero, by an active set."""
    if slope.shape[-1] == 1:
        bend = np.maximum(-curvature[..., 0], np.abs(slope) * _FLAT + TINY)
        return np.clip(slope / bend, low, high)
    step = np.zeros_like(slope)
    for _ in range(slope.shape[-1] + 1):
        uphill = slope + np.einsum("...ij,...j->...i", curvature, step)
        free = np.where(uphill > 0, step < high, step > low)
        move = _newton(uphill, curvature, free)
        blocked = np.where(move > 0, step >= high, step <= low) & (move != 0)
        if blocked.any():
            move = _newton(uphill, curvature, free & ~blocked)
        wall = np.where(move > 0, high, low)
        room = wall - step
        shares = np.where(np.abs(move) > np.abs(room), room / np.where(move == 0, 1, move), 1)
        share = shares.min(axis=-1, keepdims=True)
        step = np.where((shares == share) & (share < 1), wall, step + share * move)
        if (share == 1).all():
            break
    return step


def _newton(slope: Array, curvature: Array, free: Array) -> Array:
    """Where the quadratic is not concave the step is long, and the box then stops it."""
    slope = slope * free
    bends, axes = np.linalg.eigh(-curvature * free[..., None] * free[..., None, :])
    least = np.abs(slope).max(axis=-1, keepdims=True) * _FLAT + TINY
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
