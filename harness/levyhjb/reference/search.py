"""The players' best controls at every node. Nothing here knows the stencil.

A finite set is tried in full. A box is scanned on a lattice, and every basin that could hold the
optimum is then polished until the most that could still be gained is below a tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.controls import Box, ControlSet, Finite
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.model.problem import Problem

Objective = Callable[[Array, Array], Array]
"""Maps n nodes and controls of shape (count, n, components) to values of shape (count, n)."""

_COMPONENTS = 4
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Player:
    controls: ControlSet
    sign: int  # 1 minimises, −1 maximises
    columns: slice  # of u
    points: int  # along each axis of a box

    @cached_property
    def lattice(self) -> Array:
        if isinstance(self.controls, Finite):
            return self.controls.values
        axes = np.linspace(self.controls.low, self.controls.high, self.points).T
        return np.array(list(product(*axes)))


def continuous(game: tuple[Player, ...]) -> bool:
    return any(isinstance(player.controls, Box) for player in game)


def players(problem: Problem, refinement: float = 1.0) -> tuple[Player, ...]:
    """The outer player first. Lattices differ between meshes, so a missed basin tends to show."""
    found, column = [], 0
    extra = max(round(np.log2(refinement)), 0)
    for sign, controls in ((1, problem.minimize), (-1, problem.maximize)):
        if controls is None:
            continue
        size = controls.dimension
        if isinstance(controls, Box) and not np.isfinite([controls.low, controls.high]).all():
            raise InputError(
                "Finite differences search bounded control sets only. Replace each infinite "
                "bound by a finite one that the optimal control does not reach."
            )
        if isinstance(controls, Box) and size > _COMPONENTS:
            raise InputError(
                f"Finite differences search a Box of at most {_COMPONENTS} components, not {size}. "
                "List the candidates in a Finite set, or use another scheme."
            )
        points = {1: 9 + 2 * extra, 2: 5 + extra}.get(size, 3 + extra % 2)
        found.append(Player(controls, sign, slice(column, column + size), points))
        column += size
    return tuple(found if problem.order == "inf-sup" else found[::-1])


def joint_lattice(game: tuple[Player, ...]) -> Array:
    """Every combination of the players' lattices, with the inner player's varying fastest."""
    counts = [len(player.lattice) for player in game]
    joint = np.empty((int(np.prod(counts)), sum(player.controls.dimension for player in game)))
    for player, index in zip(game, np.indices(counts), strict=True):
        joint[:, player.columns] = player.lattice[index.ravel()]
    return joint


def choose(game: tuple[Player, ...], table: Array, held: Array | None = None) -> Array:
    """The saddle point's row in a table over the joint lattice. The outer choice may be `held`."""
    if len(game) < 2:
        return _least(game[0].sign * table) if game else np.zeros(table.shape[1], int)
    inner = game[1]
    count, nodes = len(inner.lattice), np.arange(table.shape[1])
    table = inner.sign * table.reshape(-1, count, len(nodes))
    first = _least(-table.min(axis=1)) if held is None else held // count
    return first * count + table[first, :, nodes].argmin(axis=1)


def _least(table: Array) -> Array:
    return (table[1] < table[0]).astype(int) if len(table) == 2 else table.argmin(axis=0)


def optimise(
    game: tuple[Player, ...],
    objective: Objective,
    nodes: Array,
    guess: Array,
    tolerance: Array,
    table: Array | None = None,
) -> tuple[Array, Array]:
    """The value of the game and its controls. Columns of no player in it keep those of `guess`."""
    player, rest = game[0], game[1:]

    def play(which: Array, own: Array) -> tuple[Array, Array]:
        u = np.repeat(guess[None, which], len(own), axis=0)
        u[..., player.columns] = own
        if not rest:
            return objective(nodes[which], u), u
        each = np.tile(which, len(own))
        flat = u.reshape(len(each), -1)
        value, reply = optimise(rest, objective, nodes[each], flat, tolerance[each] / 8)
        return value.reshape(u.shape[:2]), reply.reshape(u.shape)

    def cost(which: Array, own: Array) -> Array:
        return player.sign * play(which, own)[0]

    every = np.arange(len(nodes))
    scan = cost(every, player.lattice[:, None]) if table is None else player.sign * table
    if isinstance(player.controls, Finite):
        least, own = scan.min(axis=0), player.lattice[scan.argmin(axis=0)]
    else:
        least, own = _search(player, player.controls, cost, scan, guess, tolerance)
    u = play(every, own[None])[1][0] if rest else guess.copy()
    u[:, player.columns] = own
    return player.sign * least, u


def _search(
    player: Player, box: Box, cost: Objective, scan: Array, guess: Array, tolerance: Array
) -> tuple[Array, Array]:
    """Polish the guess or the lattice's best, and then each other basin that might be deeper."""
    width = np.where(box.high > box.low, box.high - box.low, np.inf)
    lattice, gap = (player.lattice - box.low) / width, 1 / (player.points - 1)

    def controls(place: Array) -> Array:
        return np.clip(box.low + place * (box.high - box.low), box.low, box.high)

    def polish(which: Array, start: Array, radius: Array) -> tuple[Array, Array]:
        return _polish(lambda i, p: cost(which[i], controls(p)), start, radius, tolerance[which])

    every = np.arange(len(guess))
    start, best = (guess[:, player.columns] - box.low) / width, lattice[scan.argmin(axis=0)]
    warm = np.abs(start - best).max(axis=1) <= gap
    least, place = scan.min(axis=0), best.copy()
    rough = ~_cornered(lambda i, p: cost(i, controls(p)), best, scan, gap, tolerance)
    if len(which := every[~warm]):  # to forget a better guess could make policy iteration cycle
        warm[which] = cost(which, controls(start[None, which]))[0] < least[which]
        rough[which] |= warm[which]
    start, radius = np.where(warm[:, None], start, best), np.where(warm, 1e-4, gap / 2)
    if len(which := every[rough]):
        least[which], place[which] = polish(which, start[which], radius[which])

    hopes = _hopes(scan, player.points, box.dimension)
    basin, node = np.nonzero(hopes < least - tolerance)
    found = np.abs(lattice[basin] - place[node]).max(axis=1) <= gap
    found &= scan[basin, node] >= least[node]
    hopes[basin[found], node[found]] = np.inf
    while len(which := np.flatnonzero(hopes.min(axis=0) < least - tolerance)):
        basin = hopes[:, which].argmin(axis=0)
        hopes[basin, which] = np.inf
        value, rival = polish(which, lattice[basin], np.full(len(which), gap / 2))
        better = value < least[which]
        least[which[better]], place[which[better]] = value[better], rival[better]
    return least, controls(place)


def _cornered(cost: Objective, best: Array, scan: Array, gap: float, tolerance: Array) -> Array:
    """Where the lattice's best is a corner of the unit box that no step inwards improves on.

    The steps are of three lengths, to find a kink, a slope and a bend worth the tolerance.
    """
    cornered, dimension = ((best == 0) | (best == 1)).all(axis=1), best.shape[1]
    which = np.flatnonzero(cornered)
    if dimension == 1 or not len(which):  # along a line, polishing costs no more
        return np.zeros_like(cornered)
    allowed, least = tolerance[which], scan.min(axis=0)[which]
    share = allowed / (np.ptp(scan, axis=0)[which] + allowed)
    lengths = gap / 4 * share ** np.array([[1], [0.5], [0]])
    ways = np.vstack([np.eye(dimension), np.ones(dimension)])
    steps = (ways[:, None, None] * lengths[..., None]).reshape(-1, len(which), dimension)
    gains = least - cost(which, np.abs(best[which] - steps))
    cornered[which] = (gains <= np.tile(lengths, (len(ways), 1)) * allowed).all(axis=0)
    return cornered


def _hopes(scan: Array, points: int, dimension: int) -> Array:
    """For each local minimum of the lattice, a value below which its basin is unlikely to reach."""
    grid = scan.reshape(*[points] * dimension, -1)
    hopes = grid.copy()
    for axis in range(dimension):
        line, hope = np.moveaxis(grid, axis, 0), np.moveaxis(hopes, axis, 0)
        rise = np.diff(line, axis=0)
        bend = np.maximum(np.diff(rise, axis=0), 0)
        hope -= np.concatenate([bend[:1], bend, bend[-1:]]) / 2
        hope[1:][rise >= 0] = np.inf
        hope[:-1][rise < 0] = np.inf
    return hopes.reshape(scan.shape)


@cache
def _pattern(dimension: int) -> tuple[Array, Array]:
    """Steps around a point, and the matrix that fits a value, slope and Hessian to them."""
    pattern = np.array(list(product((0, -1, 1), repeat=dimension)), float)
    pairs = (pattern[:, :, None] * pattern[:, None]).reshape(len(pattern), -1)
    return pattern, np.linalg.pinv(np.hstack([np.ones((len(pattern), 1)), pattern, pairs / 2]))


def _polish(cost: Objective, start: Array, radius: Array, tolerance: Array) -> tuple[Array, Array]:
    """A pattern search in the unit box that also tries the minimum of a fitted quadratic.

    It ends when the best point lies within a pattern whose second differences are below the
    tolerance. Along a line those bound what a convex function can still gain, even at a kink.
    """
    count, dimension = start.shape
    pattern, fit = _pattern(dimension)
    least, place, radius = np.full(count, np.inf), start.copy(), radius.copy()
    active = np.arange(count)
    for _ in range(_ROUNDS):
        here, r, allowed = place[active], radius[active, None], tolerance[active]
        centre = np.clip(here, r, 1 - r)
        trials = centre + r * pattern[:, None]
        values = cost(active, trials)
        model = (fit @ (values - values[0])).T
        slope = model[:, 1 : 1 + dimension]
        hessian = model[:, 1 + dimension :].reshape(-1, dimension, dimension)
        step = _box_minimum(slope, hessian, -centre / r, (1 - centre) / r)
        promised = values[0] + ((slope + (hessian @ step[..., None])[..., 0] / 2) * step).sum(1)
        trials = np.concatenate([trials, (centre + r * step)[None]])
        values = np.concatenate([values, cost(active, trials[-1:])])

        winner, lowest = values.argmin(axis=0), values.min(axis=0)
        gain = np.minimum(least[active], values[0]) - lowest
        better = lowest < least[active]
        there = np.where(better[:, None], trials[winner, np.arange(len(active))], here)
        place[active], least[active] = there, np.minimum(lowest, least[active])

        bend = np.abs(hessian).sum(axis=(1, 2))
        moved = np.abs(there - here).max(axis=1) / r[:, 0]
        miss = np.abs(values[-1] - promised)
        faithful = (miss <= np.maximum(gain, bend) / 50 + allowed / 8) & (
            values[-1] <= least[active] + allowed / 8
        )
        settled = (moved < 0.99) | (gain <= allowed / 64) | (faithful & (gain <= allowed))
        shrink = np.clip(np.sqrt(allowed / (4 * bend + 1e-300)), 1e-3, 1)
        factor = np.where(faithful, shrink, np.where(settled, 0.25, np.maximum(moved / 2, 2)))
        radius[active] = np.minimum(r[:, 0] * factor, 0.25)
        active = active[~((settled & (bend <= allowed)) | (radius[active] < 1e-13))]
        if not len(active):
            return least, place
    raise AccuracyError(
        f"The search for the best control has not settled after {_ROUNDS} rounds. Make the "
        "coefficients smooth in the control, or list the candidates in a Finite set."
    )


def _box_minimum(slope: Array, hessian: Array, low: Array, high: Array) -> Array:
    """Descend on slope·s + ½ sᵀ hessian s over low ≤ s ≤ high, one coordinate at a time."""
    step, dimension = np.zeros_like(slope), slope.shape[1]
    for axis in list(range(dimension)) * (1 if dimension == 1 else 12):
        bend = hessian[:, axis, axis]
        pull = slope[:, axis] + (hessian[:, axis] * step).sum(axis=1) - bend * step[:, axis]
        with np.errstate(over="ignore"):
            free = -pull / np.maximum(bend, 1e-300)
        step[:, axis] = np.clip(free, low[:, axis], high[:, axis])
    return step
