"""The inf-sup over controls with many components, one component at a time.

Each component is first optimised alone, from a start that all points share: by one parabola where
the objective is seen to be quadratic in it, and otherwise by a scan and a zoom. If the separate
gains add up to the joint gain, the objective separates and the search is over, after a number of
evaluations proportional to the number of components. If not, the components take turns until none
can gain, which finds the optimum of a concave objective and the saddle of a convex-concave one.
Finite sets, and two coupled components, go to the mesh search, which needs no convexity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box, Finite
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.model.problem import Problem

# Maps controls (count, points or 1, components) to values (count, points).
Objective = Callable[[Array], Array]

_NODES = 17
_ZOOMS = 8
_WIDENINGS = 8
_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Ranges:
    """Both players' components. An open end has a finite stand-in, from which searches widen."""

    low: Array
    high: Array
    open_low: Array
    open_high: Array
    sign: Array  # +1 for the maximiser and −1 for the minimiser

    @classmethod
    def of(cls, problem: Problem) -> "Ranges":
        parts = [np.empty((3, 0))]
        for sign, own in ((-1, problem.minimize), (1, problem.maximize)):
            if own is not None:
                corners = np.array([own.low, own.high]) if isinstance(own, Box) else own.values
                parts.append(np.array([corners.min(0), corners.max(0), [sign] * own.dimension]))
        low, high, signs = np.concatenate(parts, axis=1)
        anchor, below, above = np.clip(0.0, low, high), np.isinf(low), np.isinf(high)
        ends = np.where(below, anchor - 1, low), np.where(above, anchor + 1, high)
        return cls(*ends, below, above, signs)

    @property
    def unbounded(self) -> Array:
        return self.open_low | self.open_high

    def inside(self, turn: int) -> Array:
        """A control at which no symmetry of the objective can hide a dependence."""
        share = (np.sqrt(2) * turn + np.sqrt(3) * turn**2 * np.arange(len(self.low))) % 1
        return self.low + (0.2 + 0.6 * share) * (self.high - self.low)


def optimise(
    problem: Problem, objective: Objective, on_mesh: Callable[[], tuple[Array, Array]], slack: float
) -> tuple[Array, Array]:
    """The optimum at each point, to within `slack` on average, and the controls that reach it."""
    sets, ranges = (problem.minimize, problem.maximize), Ranges.of(problem)
    if not any(isinstance(own, Box) for own in sets):
        return on_mesh()
    if any(isinstance(own, Finite) for own in sets):
        if ranges.unbounded.any():
            raise InputError(
                "A game between a Finite set and an unbounded Box cannot be searched. "
                "Bound the Box, or give the optimal controls as optimizer=."
            )
        return on_mesh()
    promised, controls, rough = _separately(objective, ranges, slack)
    if len(rough) == 1:
        return promised, controls
    reached = objective(controls[None])[0]
    if np.abs(reached - promised).mean() <= slack:
        return reached, controls
    if len(rough) == 2 and not ranges.unbounded.any():
        return on_mesh()
    return _in_turns(objective, ranges, rough, reached, controls, slack)


def _separately(objective: Objective, ranges: Ranges, slack: float) -> tuple[Array, Array, Array]:
    """The optimum if the objective separates, its controls, and the non-quadratic components."""
    start, others = ranges.inside(1), np.array([ranges.inside(2), ranges.inside(3)])
    alone = np.eye(len(start), dtype=bool)
    trials = [
        start[None],
        others,
        *(np.where(alone, end, start) for end in (ranges.low, ranges.high)),
    ]
    values = objective(np.concatenate(trials)[:, None])
    changes = values[1:] - values[0]
    left, right = (ranges.low - start)[:, None], (ranges.high - start)[:, None]
    slope, bend = _parabola(left, right, *np.split(changes[2:], 2))

    shifts, rough = others - start, np.zeros(len(start), dtype=bool)
    if np.abs(shifts @ slope + shifts**2 @ bend - changes[:2]).mean() > slack / 100:
        for other, shift in zip(others, shifts[..., None], strict=True):
            seen = objective(np.where(alone, other, start)[:, None]) - values[0]
            misfit = np.abs(seen - shift * (slope + shift * bend)).mean(axis=1)
            rough |= misfit > slack / 100 / len(start)

    sign = (ranges.sign * ~rough)[:, None]
    ends = ranges.open_low[:, None], ranges.open_high[:, None]
    move, gain = _top(sign * slope, sign * bend, left, right, ends, slack)
    promised, controls = values[0] + ranges.sign @ gain, start + move.T
    for axis in np.flatnonzero(rough).tolist():
        value, controls[:, axis] = _scan(objective, ranges, start[None], axis, slack / rough.sum())
        promised += value - values[0]
    return promised, controls, rough


def _in_turns(
    objective: Objective, ranges: Ranges, rough: Array, value: Array, controls: Array, slack: float
) -> tuple[Array, Array]:
    for _ in range(_SWEEPS):
        gained = 0.0
        for axis, sign in enumerate(ranges.sign):
            if rough[axis]:
                better, place = _scan(objective, ranges, controls, axis, slack / rough.sum())
            else:
                low, high = ranges.low[axis], ranges.high[axis]
                middle, half = (low + high) / 2, (high - low) / 2
                nodes = np.array([[low], [middle], [high]])
                below, centre, above = sign * objective(_replaced(controls, axis, nodes))
                shape = _parabola(-half, half, below - centre, above - centre)
                ends = ranges.open_low[axis], ranges.open_high[axis]
                move, gain = _top(*shape, -half, half, ends, slack)
                better, place = sign * (centre + gain), middle + move
            improves = sign * (better - value) > 0
            gained += np.abs(better - value)[improves].sum() / len(value)
            value = np.where(improves, better, value)
            controls[improves, axis] = place[improves]
        if gained <= slack / 4:
            return objective(controls[None])[0], controls
    raise AccuracyError(
        f"The search over controls did not settle in {_SWEEPS} sweeps: the components are too "
        "strongly coupled, or the game has no saddle point. Give the optimal controls as "
        "optimizer=, or use Finite sets."
    )


def _scan(
    objective: Objective, ranges: Ranges, controls: Array, axis: int, slack: float
) -> tuple[Array, Array]:
    """The optimum along one component, and its place."""
    sign, low, high = ranges.sign[axis], ranges.low[axis], ranges.high[axis]

    def gains(places: Array) -> Array:
        return sign * objective(_replaced(controls, axis, places))

    for _ in range(_WIDENINGS):
        nodes = np.linspace(low, high, _NODES)
        values = gains(nodes[:, None])
        down = ranges.open_low[axis] and (values[0] > values[1:].max(axis=0) + slack).any()
        up = ranges.open_high[axis] and (values[-1] > values[:-1].max(axis=0) + slack).any()
        if not (down or up):
            break
        low, high = low - 2 * down * (high - low), high + 2 * up * (high - low)
    else:
        raise _runaway()

    index, arms = values.argmax(axis=0), np.array([[-1], [0], [1]])
    best, place, radius = values.max(axis=0), nodes[index], nodes[1] - nodes[0]
    index = np.clip(index, 1, _NODES - 2)
    centre, stencil = nodes[index], np.take_along_axis(values, index + arms, axis=0)
    for _ in range(_ZOOMS):
        shape = _parabola(-radius, radius, stencil[0] - stencil[1], stencil[2] - stencil[1])
        move, gain = _top(*shape, -radius, radius, (False, False), slack)
        vertex = np.clip(centre + move, low, high)
        reached = gains(vertex[None])[0]
        best, place = np.maximum(best, reached), np.where(reached > best, vertex, place)
        if np.abs(stencil[1] + gain - reached).mean() <= slack:
            break
        radius /= 3
        centre = np.clip(place, low + radius, high - radius)
        stencil = gains(np.clip(centre + radius * arms, low, high))
    return sign * best, place


def _replaced(controls: Array, axis: int, places: Array) -> Array:
    """Controls (points or 1, components) with one component at each of (count, points or 1)."""
    return np.where(np.arange(controls.shape[1]) == axis, places[..., None], controls)


def _parabola(left: Array, right: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """The a and b for which a s + b s² is `below` at `left` ≤ 0 and `above` at `right` ≥ 0."""
    left, right = np.where(left < 0, left, -1.0), np.where(right > 0, right, 1.0)
    chord = above / right
    bend = (chord - below / left) / (right - left)
    return chord - bend * right, bend


def _top(
    slope: Array,
    bend: Array,
    left: Array,
    right: Array,
    open_ends: tuple[Array | bool, Array | bool],
    slack: float,
) -> tuple[Array, Array]:
    """The place and height of the top of slope s + bend s², between the ends or past open ones."""
    width = right - left
    # Where it is not concave, its chord has the same best end, and so has a barely bent chord.
    concavity = np.minimum(bend, -1e-6 * slack / (width + (width == 0)) ** 2)
    vertex = (slope + (bend - concavity) * (left + right)) / (-2 * concavity)
    move = np.minimum(np.maximum(vertex, left), right)
    for is_open, side in zip(open_ends, (-1, 1), strict=True):
        if np.any(is_open):
            concave, far = bend == concavity, 1e3 * side * width
            if (is_open & ~concave & (far * (slope + far * bend) > 1e3 * slack)).any():
                raise _runaway()
            move = np.where(is_open & concave & (side * vertex > side * move), vertex, move)
    return move, move * (slope + move * bend)


def _runaway() -> AccuracyError:
    return AccuracyError(
        "The optimal control grows without bound at some simulated states: either the value is "
        "infinite, or the fitted solution has the wrong curvature there. Bound the control set."
    )
