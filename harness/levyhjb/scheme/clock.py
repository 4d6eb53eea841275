"""The times at which the scheme steps.

Steps are uniform, as in the paper, unless a coefficient jumps in time. A jump between two step
times is felt at the wrong moment, by an amount that several halvings of the step can leave
unchanged, so that refinement would not reveal it. Such times are found and stepped on.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from levyhjb.model.arrays import Array
from levyhjb.model.problem import Problem
from levyhjb.scheme.truncation import cutoff_for_mass

_SCAN = 1024


@dataclass(frozen=True, eq=False)
class Clock:
    edges: Array  # 0, the times at which a coefficient jumps, and T
    counts: Array  # steps between edges, in the coarsest grid that follows the coefficients
    samples: tuple[float, ...]  # a few times that show the coefficients' range

    @classmethod
    def of(cls, problem: Problem, points: Array, controls: Array) -> "Clock":
        horizon = problem.horizon
        signal = _signal(problem, points, controls)
        if signal is None:
            return cls(np.array([0.0, horizon]), np.array([1]), (0.0,))
        times = np.linspace(0, horizon * (1 - 1e-12), _SCAN + 1)
        values = np.array([signal(t) for t in times.tolist()])
        scale = np.abs(values).max(axis=0) + 1e-300
        changes = np.diff(values, axis=0) / scale
        breaks = []
        for i, trend in _outliers(changes):
            found = _bisect(lambda t: signal(t) / scale, times[i], times[i + 1], trend)
            if found is not None:
                changes[i] = trend
                breaks += [found] if 1e-9 < found / horizon < 1 - 1e-9 else []
        edges = np.array([0.0, *breaks, horizon])
        counts = np.ceil(np.diff(edges) / horizon * _least_steps(changes) - 1e-9).astype(int)
        sizes = np.abs(values / scale).sum(axis=1)
        picks = {0, _SCAN // 2, _SCAN, int(sizes.argmax()), int(sizes.argmin())}
        return cls(edges, np.maximum(counts, 1), tuple(times[sorted(picks)].tolist()))

    @property
    def least_steps(self) -> int:
        return int(self.counts.sum())

    def backwards(self, count: int) -> Iterator[tuple[float, float]]:
        """The start and the length of each step, the last one first."""
        if len(self.counts) == 1:
            h = float(self.edges[1]) / count
            return ((k * h, h) for k in reversed(range(count)))
        ends = np.round(np.cumsum(self.counts) * count / self.least_steps).astype(int)
        counts, edges = np.diff(ends, prepend=0), self.edges
        if counts.min() < 1:
            counts, edges = np.array([count]), edges[[0, -1]]
        lengths = (np.diff(edges) / counts).tolist()
        pieces = list(zip(edges.tolist(), lengths, counts, strict=False))[::-1]
        return ((start + k * h, h) for start, h, n in pieces for k in reversed(range(n)))

    def steps(self, count: int) -> list[tuple[float, float]]:
        """The same in order of time."""
        return list(self.backwards(count))[::-1]


def _signal(problem: Problem, points: Array, controls: Array) -> Callable[[float], Array] | None:
    """All time-dependent coefficients at a few states, controls and marks, as a function of t."""
    data = problem.coefficients
    near = points[0] + np.array([[0.0], [-0.37], [0.11], [1.3]]) * (0.1 + np.abs(points[0]) / 10)
    x = np.concatenate([points, near])[None, :, None]
    u = controls[np.unique(np.linspace(0, len(controls) - 1, 5).astype(int)), None, None]
    calls: list[tuple[Callable[..., Array], tuple[object, ...]]] = [
        (c.unchecked, (x, u)) for c in data.running if "t" in c.uses
    ]
    for term in data.jumps:
        cutoff = cutoff_for_mass(term.measure, 8 / problem.horizon)
        if "t" in term.size.uses and term.measure.mass(cutoff) > 0:
            marks = term.measure.typical_marks(cutoff, 3)
            calls.append((term.size.unchecked, (x, u, marks[None, None])))
    if data.obstacle is not None and "t" in data.obstacle.uses:
        calls.append((data.obstacle.unchecked, (x,)))
    if data.nonlinearity is not None and "t" in data.nonlinearity.uses:
        jet = np.ones(x.shape[:-1]), np.ones(x.shape), -np.eye(x.shape[-1]) * np.ones((*x.shape, 1))
        calls.append((data.nonlinearity.unchecked, (x, *jet, lambda y: np.cos(y.sum(axis=-1)))))
    if not calls:
        return None

    def signal(t: float) -> Array:
        # A callable may return a constant at some times and a field at others.
        parts = [_summary(call(t, *rest), (u.shape[0], x.shape[1])) for call, rest in calls]
        values = np.concatenate(parts)
        return np.where(np.isfinite(values), values, 0.0)

    return signal


def _summary(values: Array, shape: tuple[int, int]) -> Array:
    flat = values.reshape(*values.shape[:2], -1)
    mixed = flat @ np.sqrt(np.arange(2, flat.shape[-1] + 2)) / flat.shape[-1]
    return (mixed + np.zeros(shape)).ravel()


def _outliers(changes: Array) -> list[tuple[int, Array]]:
    """The intervals whose change departs from that of their neighbours, with the latter."""
    padded = np.pad(changes, [(2, 2), (0, 0)], mode="reflect")
    trend = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=-1)
    gaps = np.abs(changes - trend).max(axis=1)
    return [(int(i), trend[i]) for i in np.flatnonzero(gaps > 1e-8)]


def _bisect(
    signal: Callable[[float], Array], early: float, late: float, trend: Array
) -> float | None:
    """The first time after a jump in the interval, or None if the change there is continuous."""
    before, after = signal(early), signal(late)
    whole = np.abs(after - before - trend).max()
    for _ in range(40):
        middle, trend = (early + late) / 2, trend / 2
        between = signal(middle)
        first, second = (
            np.abs(between - before - trend).max(),
            np.abs(after - between - trend).max(),
        )
        if max(first, second) < whole / 4:
            return None
        if first > second:
            late, after = middle, between
        else:
            early, before = middle, between
    return late


def _least_steps(changes: Array) -> int:
    """The fewest samples from which the coefficients' continuous part can be read to a fifth."""
    path = np.cumsum(np.insert(changes, 0, 0, axis=0), axis=0)
    allowed = 0.2 * np.ptp(path, axis=0) + 1e-9
    for count in (8, 16, 32, 64, 128, 256):
        knots = path[:: _SCAN // count]
        share = np.arange(_SCAN // count)[:, None] * count / _SCAN
        lines = knots[:-1, None] + share * np.diff(knots, axis=0)[:, None]
        if (np.abs(lines.reshape(_SCAN, -1) - path[:-1]) <= allowed).all():
            return count
    return 512
