"""What a problem looks like near the states that matter: its scales, tails and jumps in time.

These are first guesses at a mesh and a domain. Errors are measured afterwards, by solving.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.coefficient import Coefficient
from levyhjb.model.errors import InputError
from levyhjb.model.problem import JumpTerm, Problem, covariance
from levyhjb.reference.march import BASE, periods
from levyhjb.reference.marks import Table, tabulate
from levyhjb.reference.search import continuous, joint_lattice, players

_INSTANTS = 1024  # at which coefficients that depend on time are looked at
_BREAKS = 256
_CONTROLS = 32


@dataclass(frozen=True, eq=False)
class Survey:
    tables: tuple[Table, ...]
    spread: float  # the typical distance that noise carries the state
    travel: float  # and that the drift does
    spacing: float
    steps: int
    breaks: tuple[float, ...]  # T, the times at which a coefficient jumps, and the start
    lengths: Array  # of jumps, rising
    escapes: Array  # the expected number of jumps at least that long

    def wider(self, margin: float, negligible: float) -> float:
        """A larger margin, which catches at least half of the jumps that clear this one."""
        escaping = self.escapes[self.lengths > margin]
        if not len(escaping) or escaping[0] <= negligible:
            return 1.5 * margin
        halved = self.lengths[self.escapes >= escaping[0] / 2][-1]
        return max(1.5 * margin, float(halved) + (3 * self.spread if halved > 1.5 * margin else 0))


def survey(problem: Problem, at: Array, start: float) -> Survey:
    given, span = problem.coefficients, problem.horizon - start
    controls = joint_lattice(players(problem))
    spaced = np.linspace(0, len(controls) - 1, min(len(controls), _CONTROLS)).round().astype(int)
    x, u = np.unique(np.linspace(at.min(), at.max(), 5))[None, :, None], controls[spaced, None]
    times = [start + span * share for share in (0.02, 0.26, 0.51, 0.76, 0.98)]
    given.terminal.check_pointwise(x)
    if given.obstacle is not None:
        given.obstacle.check_pointwise(times[0], x)
    for coefficient in given.running:
        coefficient.check_pointwise(times[0], x, u)
    tables = tuple(
        tabulate(term, partial(_probe, problem, term, times, x, u)) for term in given.jumps
    )

    def sampled(values: list[Array]) -> Array:
        return np.stack([np.broadcast_to(v, (len(u), x.size, *v.shape[2:])) for v in values])

    variance = span * sampled([covariance(given.volatility(t, x, u), 2)[..., 0, 0] for t in times])
    drift = span * sampled([given.drift(t, x, u)[..., 0] for t in times])
    discount = span * sampled([given.discount(t, x, u) for t in times])
    moves, counts = [np.zeros((*drift.shape, 0))], [np.zeros((*drift.shape, 0))]
    for term, table in zip(given.jumps, tables, strict=True):
        marks, weights = table.rule(256, np.inf, np.inf)
        if len(weights):
            state = x[:, :, None], u[:, :, None], marks[None, None]
            term.size.check_pointwise(times[0], *state)
            moves.append(sampled([term.size(t, *state)[..., 0] + 0 * weights for t in times]))
            counts.append(span * sampled([term.intensity(t, x, u)[..., None] for t in times]))
            counts[-1] = counts[-1] * weights
            drift = drift - (moves[-1] * counts[-1]) @ term.compensated(marks)
    move, count = np.concatenate(moves, axis=-1), np.concatenate(counts, axis=-1)

    # The spread s solves s² = variance + Σ min(η, s)², which is finite for any tail.
    lengths = np.abs(move)
    spread = float(np.sqrt(variance.max())) or float(lengths[count > 0].max(initial=0)) * 1e-3
    for _ in range(60):
        spread = float(
            np.sqrt((variance + (count * np.minimum(lengths, spread) ** 2).sum(-1)).max())
        )
    travel = float(np.abs(drift + (count * move * (lengths <= 3 * spread)).sum(-1)).max())
    jump = (count * np.minimum(lengths, 1) ** 2).sum(-1).max()
    spread = max(spread, travel / 8, float(np.sqrt(jump)) / 8) or 0.25
    finest = float(np.sqrt(variance.min())) or spread

    longest = lengths.max(axis=(0, 1, 2))
    order = np.argsort(longest)
    escapes = np.cumsum(count.max(axis=(0, 1, 2))[order][::-1])[::-1]
    around = np.linspace(at.min() - 3 * spread, at.max() + 3 * spread, 33)[None, :, None]
    breaks, steps = _timing(problem, start, around, u)
    while steps < -4 * discount.min():
        steps *= 2
    spacing = min(spread / 3, max(finest, spread / 24))

    # A mesh that is too coarse for an exponential loses it altogether, and so does the next.
    with np.errstate(all="ignore"):
        outward = np.array([at.min(), at.max()]) + spread * np.array([[-3, 3], [-6, 6]])
        sizes = np.abs(given.terminal.unchecked(outward[..., None])) + np.zeros((2, 2))
        growth = np.nan_to_num(np.log(sizes[1] / sizes[0]), posinf=0).max() / 3
    spacing = min(spacing, spread / max(float(growth), 1) ** 2)

    # Start where central differences are monotone, if that is within reach.
    for finer in spacing / 2.0 ** np.arange(
        6 if variance.min() > 0 and not continuous(problem) else 0
    ):
        short = count * move * (lengths <= finer)
        if (variance + (short * move).sum(-1) >= finer * np.abs(drift + short.sum(-1))).all():
            spacing = float(finer)
            break
    return Survey(tables, spread, travel, spacing, steps, breaks, longest[order], escapes)


def _probe(
    problem: Problem, term: JumpTerm, times: list[float], x: Array, u: Array, marks: Array
) -> tuple[Array, Array]:
    instants = times if "t" in term.size.uses else times[:1]
    state = x[:, :, None], u[:, :, None], marks[None, None]
    sizes = [term.size.unchecked(t, *state)[..., 0] for t in instants]
    moves = np.concatenate(np.broadcast_arrays(*sizes, marks[None, None, :, 0])[:-1])
    terminal = problem.coefficients.terminal
    height = np.abs(terminal(x + np.linspace(-1, 1, 9)[:, None, None])).max() or 1.0
    with np.errstate(all="ignore"):
        stakes = 1 + np.abs(terminal.unchecked((x + moves)[..., None])) / height
        stakes = stakes + np.abs(moves) * term.compensated(marks)
        rate = max(1.0, *(problem.horizon * term.intensity(t, x, u).max() for t in times))
        return moves.reshape(-1, len(marks)), rate * stakes.max(axis=(0, 1))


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
