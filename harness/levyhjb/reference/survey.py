"""What a problem looks like near the states that matter: its scales, tails and jumps in time.

These are first guesses at a mesh and a domain. Errors are measured afterwards, by solving.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from levyhjb.diagnostics.breakpoints import Breakpoints, instants
from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import InputError
from levyhjb.model.problem import JumpTerm, Problem, covariance
from levyhjb.reference.drift import Correction, correction
from levyhjb.reference.half_line import Detail
from levyhjb.reference.march import BASE, periods
from levyhjb.reference.marks import Table, tabulate
from levyhjb.reference.search import joint_lattice, players

_INSTANTS = 1024  # at which coefficients that depend on time are looked at
_BREAKS = 256
_CONTROLS = 32


@dataclass(frozen=True, eq=False)
class Extent:
    """The scales along one axis."""

    spread: float  # the typical distance that noise carries the state
    finest: float  # the least that diffusion does
    travel: float  # and the most that the drift does
    steepest: float  # the largest spacing that follows the growth of g
    central: float  # and the largest at which central differences are monotone
    lengths: Array  # of jumps, rising
    escapes: Array  # the expected number of jumps at least that long

    def wider(self, margin: float, negligible: float) -> float:
        """A larger margin, which catches at least half of the jumps that clear this one."""
        escaping = self.escapes[self.lengths > margin]
        if not len(escaping) or escaping[0] <= negligible:
            return 1.5 * margin
        halved = self.lengths[self.escapes >= escaping[0] / 2][-1]
        return max(1.5 * margin, float(halved) + (3 * self.spread if halved > 1.5 * margin else 0))

    def farthest(self, negligible: float) -> float:
        """The margin that catches every jump that matters, or zero if the tail is a power."""
        needed = float(self.lengths[self.escapes >= 30 * negligible].max(initial=0))
        return needed if self.lengths.max(initial=0) < 30 * needed else 0


@dataclass(frozen=True, eq=False)
class Survey:
    tables: tuple[Table, ...]
    extents: tuple[Extent, ...]
    covariances: Array  # of the diffusion over the whole time, at some states and controls
    correction: Correction | None  # of upwinding
    steps: int
    breaks: tuple[float, ...]  # T, the times at which a coefficient jumps, and the start
    breakpoints: Breakpoints  # in x
    growth: float  # the rate at which a negative discount makes the value grow


@dataclass(frozen=True, eq=False)
class _Motion:
    """What the state does over the whole time, by sample of (t, u, x)."""

    covariance: Array
    drift: Array
    moves: Array  # (samples, marks, components)
    counts: Array  # the expected number of each


def survey(problem: Problem, at: Array, start: float) -> Survey:
    given, span, d = problem.coefficients, problem.horizon - start, problem.dimension
    game = players(problem)
    controls = joint_lattice(game)
    spaced = np.linspace(0, len(controls) - 1, min(len(controls), _CONTROLS)).round().astype(int)
    low, high = at.min(axis=0), at.max(axis=0)
    x, u = _box(low, high, 5 if d == 1 else 3), controls[spaced, None]
    times = [start + span * share for share in (0.02, 0.26, 0.51, 0.76, 0.98)]
    given.terminal.check_pointwise(x)
    if given.obstacle is not None:
        given.obstacle.check_pointwise(times[0], x)
    for coefficient in given.running:
        coefficient.check_pointwise(times[0], x, u)
    tables = tuple(
        tabulate(term, partial(_probe, problem, term, times, x, u)) for term in given.jumps
    )

    motion = _motion(problem, tables, span, times, x, u)
    extents = [_extent(problem, motion, axis, low, high) for axis in range(d)]
    spread = np.array([extent.spread for extent in extents])
    if d > 1:  # one component may move only once the other has
        for axis, aside in enumerate(np.diag(spread)[::-1]):
            if not motion.covariance[:, axis, axis].any():
                nearby = _motion(
                    problem, tables, span, times, _box(low - aside, high + aside, 3), u
                )
                extents[axis] = _extent(problem, nearby, axis, low, high)

    around = _box(low - 3 * spread, high + 3 * spread, 33 if d == 1 else 7)
    breaks, steps = _timing(problem, start, around, u)
    growth = max(0.0, *(-float(given.discount(t, x, u).min()) for t in times))
    while steps < 4 * span * growth:
        steps *= 2
    sharp = correction(len(game), diffusive=np.linalg.eigvalsh(motion.covariance).min() > 0)
    length = spread + (high - low) / 4
    rough = Breakpoints(problem, (low + high) / 2, length, controls, instants(times, breaks))
    rough.check_pointwise()
    return Survey(tables, tuple(extents), motion.covariance, sharp, steps, breaks, rough, growth)


def _box(low: Array, high: Array, count: int) -> Array:
    """States spread through a box, with shape (1, states, components)."""
    axes = [np.unique(axis) for axis in np.linspace(low, high, count).T]
    return np.array([list(product(*axes))])


def _motion(
    problem: Problem, tables: tuple[Table, ...], span: float, times: list[float], x: Array, u: Array
) -> _Motion:
    given = problem.coefficients

    def sampled(values: list[Array]) -> Array:
        full = [np.broadcast_to(v, (len(u), x.shape[1], *v.shape[2:])) for v in values]
        return np.concatenate([v.reshape(-1, *v.shape[2:]) for v in full])

    variance = span * sampled([covariance(given.volatility(t, x, u), 2) for t in times])
    drift = span * sampled([given.drift(t, x, u) for t in times])
    moves, counts = [drift[:, None][:, :0]], [drift[:, :0]]
    for term, table in zip(given.jumps, tables, strict=True):
        marks, weights = table.rule(
            Detail(256 if term.measure.dimension == 1 else 2, np.inf, np.inf)
        )
        if len(weights):
            state = x[:, :, None], u[:, :, None], marks[None, None]
            term.size.check_pointwise(times[0], *state)
            moves.append(sampled([term.size(t, *state) + 0 * weights[:, None] for t in times]))
            counts.append(sampled([term.intensity(t, x, u)[..., None] for t in times]))
            counts[-1] = span * counts[-1] * weights
            drift = drift - np.einsum("sm,smd->sd", counts[-1] * term.compensated(marks), moves[-1])
    return _Motion(variance, drift, np.concatenate(moves, axis=1), np.concatenate(counts, axis=1))


def _extent(problem: Problem, motion: _Motion, axis: int, low: Array, high: Array) -> Extent:
    variance, drift = motion.covariance[:, axis, axis], motion.drift[:, axis]
    move, count = motion.moves[..., axis], motion.counts

    # The spread s solves s² = variance + Σ min(η, s)², which is finite for any tail.
    lengths = np.abs(move)
    spread = float(np.sqrt(variance.max())) or float(lengths[count > 0].max(initial=0)) * 1e-3
    for _ in range(60):
        squares = variance + (count * np.minimum(lengths, spread) ** 2).sum(axis=1)
        before, spread = spread, float(np.sqrt(squares.max()))
        if abs(spread - before) <= 1e-4 * spread:
            break
    travel = float(np.abs(drift + (count * move * (lengths <= 3 * spread)).sum(axis=1)).max())
    jump = (count * np.minimum(lengths, 1) ** 2).sum(axis=1).max()
    spread = max(spread, travel / 8, float(np.sqrt(jump)) / 8) or 0.25

    # A mesh that is too coarse for an exponential loses it altogether, and so does the next.
    with np.errstate(all="ignore"):
        aside = spread * np.array([[-3, 3], [-6, 6]])[..., None] * np.eye(len(low))[axis]
        sizes = np.abs(problem.coefficients.terminal.unchecked(aside + np.array([low, high])))
        sizes = sizes + np.zeros((2, 2))
        growth = np.nan_to_num(np.log(sizes[1] / sizes[0]), posinf=0).max() / 3

    def monotone(spacing: float) -> bool:
        short = count * move * (lengths <= spacing)
        return (variance + (short * move).sum(1) >= spacing * np.abs(drift + short.sum(1))).all()

    spacings = spread / 3 / 2.0 ** np.arange(9 if variance.min() > 0 else 0)
    longest = lengths.max(axis=0)
    order = np.argsort(longest)
    return Extent(
        spread,
        finest=float(np.sqrt(variance.min())) or spread,
        travel=travel,
        steepest=spread / max(float(growth), 1) ** 2,
        central=next(filter(monotone, spacings.tolist()), 0.0),
        lengths=longest[order],
        escapes=np.cumsum(count.max(axis=0)[order][::-1])[::-1],
    )


def _probe(
    problem: Problem, term: JumpTerm, times: list[float], x: Array, u: Array, marks: Array
) -> tuple[Array, Array]:
    times_read = times if "t" in term.size.uses else times[:1]
    state = x[:, :, None], u[:, :, None], marks[None, None]
    sizes = [term.size.unchecked(t, *state) for t in times_read]
    moves = np.concatenate(np.broadcast_arrays(*sizes, marks[None, None, :, :1])[:-1])
    terminal = problem.coefficients.terminal
    offsets = _box(-np.ones(x.shape[-1]), np.ones(x.shape[-1]), 9).swapaxes(0, 1)
    height = np.abs(terminal(x + offsets)).max() or 1.0
    with np.errstate(all="ignore"):
        stakes = 1 + np.abs(terminal.unchecked(x[:, :, None] + moves)) / height
        stakes = stakes + np.abs(moves).max(axis=-1) * term.compensated(marks)
        rate = max(1.0, *(problem.horizon * term.intensity(t, x, u).max() for t in times))
        return moves.reshape(-1, *moves.shape[2:]), rate * stakes.max(axis=(0, 1))


def _timing(problem: Problem, start: float, x: Array, u: Array) -> tuple[tuple[float, ...], int]:
    """The times at which coefficients jump, and enough steps to see how they vary in between."""
    given, horizon = problem.coefficients, problem.horizon
    calls: list[tuple[Coefficient, tuple[Array, ...]]]
    calls = [(c, (x, u)) for c in given.running if "t" in c.uses]
    if given.obstacle is not None and "t" in given.obstacle.uses:
        calls.append((given.obstacle, (x,)))
    for term in given.jumps:
        if "t" in term.size.uses:
            marks = np.array([-0.3, 0.3])[None, None, :, None] * np.ones(term.measure.dimension)
            calls.append((term.size, (x[:, :, None], u[:, :, None], marks)))
    if not calls:
        return (horizon, start), BASE

    def signal(t: float) -> Array:
        """One fixed, irregular mean of each coefficient."""
        values = [c.unchecked(t, *state).ravel() for c, state in calls]
        means = [np.where(np.isfinite(v), v, 0) @ (2 + np.sin(np.arange(len(v)))) for v in values]
        return np.array(means) / [len(v) for v in values]

    times = start + (horizon - start) * np.linspace(1e-9, 1 - 1e-9, _INSTANTS + 1)
    signals = np.array([signal(t) for t in times])
    scale = np.abs(signals).max(axis=0) + 1e-300
    rises = np.diff(signals, axis=0) / scale

    # A jump stands out from the rises around it, and does not shrink when it is bisected.
    padded = np.pad(rises, ((2, 2), (0, 0)), mode="reflect")
    trend = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=-1)
    found = []
    for index in np.flatnonzero(np.abs(rises - trend).max(axis=1) > 1e-7):
        which = np.abs(rises - trend)[index].argmax()
        slope = trend[index, which] * scale[which] / (times[1] - times[0])
        ends, values = times[index : index + 2].copy(), signals[index : index + 2, which].copy()
        values -= slope * ends
        first = abs(values[1] - values[0])
        for _ in range(45):
            middle = ends.mean()
            value = signal(middle)[which] - slope * middle
            side = int(abs(value - values[0]) > abs(value - values[1]))
            ends[side], values[side] = middle, value
            if abs(values[1] - values[0]) < first / 4:
                break
        else:
            found.append(float(ends.mean()))
    if len(found) > _BREAKS:
        raise InputError(
            f"The coefficients jump at {len(found)} times; finite differences follow at most "
            f"{_BREAKS}. Smooth them in time, or solve over a shorter horizon."
        )
    breaks = (horizon, *found[::-1], start)

    def unseen(steps: int) -> float:
        """The share of the coefficients' range that falls between the steps."""
        worst = 0.0
        for period in periods(breaks, steps):
            nodes = period.time(np.arange(period.steps, -1, -1))
            inside = (nodes[0] <= times) & (times <= nodes[-1])
            for seen, full in zip(np.array([signal(t) for t in nodes]).T, signals.T, strict=True):
                miss = np.abs(np.interp(times[inside], nodes, seen) - full[inside]).max(initial=0)
                worst = max(worst, miss / (np.ptp(full) + 1e-9 * np.abs(full).max() + 1e-300))
        return worst

    steps = BASE
    while steps < _INSTANTS and unseen(2 * steps) > 0.25:
        steps *= 2
    return breaks, steps
