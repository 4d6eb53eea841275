"""Families of basis functions for the data, proposed from its derivatives at simulated states."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from levyhjb.methods.regression import tuning
from levyhjb.methods.regression.family import Family
from levyhjb.methods.regression.fourier_features import FourierFeatures
from levyhjb.methods.regression.polynomials import Polynomial
from levyhjb.methods.regression.radial import GaussianRadial, gaussians
from levyhjb.model import Array
from levyhjb.scheme.pointwise import Increments

Function = Callable[[Array], Array]

_HESSIANS, _ARM = 24, 3e-4  # that are taken by differences, and their step in spreads
_KINKED = 30  # times the usual size: such a Hessian has a kink inside its stencil
_DIAGONAL = 0.99  # of a further Hessian, which the axes must explain
_NEGLIGIBLE, _SHARED, _OUTLIERS = 1e-6, 1e-8, 5e-4  # of a length; a squared angle; of the states
_PARALLEL = 1e-4  # the mean squared angle below which lines of ascent are those of a ridge


def gradients(function: Function, points: Array, steps: Array) -> Array:
    """Central differences, with a step for each component."""
    slopes = [(function(points + row) - function(points - row)) / 2 for row in np.diag(steps)]
    return np.transpose(slopes) / steps


def hidden_axes(
    function: Function, points: Array, spread: Array, rng: np.random.Generator
) -> Array:
    """The w for which the function is Σ f(w·x), if it is such a sum of at most d terms.

    All Hessians of such a sum are Σ c wwᵀ, so the w are the eigenvectors of one over another.
    """
    arms = _ARM * np.diag(spread)
    hessians = []
    for point in points[:_HESSIANS]:
        ahead, behind = (function(point + s * arms + arms[:, None]) for s in (1, -1))
        back, forth = (function(point + s * arms - arms[:, None]) for s in (-1, 1))
        hessians.append(np.broadcast_to(ahead - behind + back - forth, arms.shape))
    sizes = np.linalg.norm(hessians, axis=(1, 2))
    smooth = np.array(hessians)[sizes <= _KINKED * np.quantile(sizes, 3 / 4)]
    first, second, third = np.tensordot(rng.standard_normal((3, len(smooth))), smooth, 1)
    values, vectors = np.linalg.eigh((smooth @ smooth).sum(axis=0))
    kept = values > _NEGLIGIBLE * values.max()
    if kept.sum() < 2:
        return np.empty((0, len(spread)))
    span = vectors[:, kept]
    found = np.linalg.eig(span.T @ second @ span @ np.linalg.pinv(span.T @ first @ span))[1].real
    inverse = np.linalg.pinv(span @ found)
    check = inverse @ third @ inverse.T
    if np.square(check.diagonal()).sum() < _DIAGONAL * np.square(check).sum():
        return np.empty((0, len(spread)))
    return (span @ found).T / spread


def propose(
    points: Array,
    slopes: Sequence[Array],
    ridges: Array,
    increments: Increments,
    growing: bool,
    room: int,
    rng: np.random.Generator,
) -> Iterator[Family]:
    """Families of at most `room` functions each.

    `slopes` holds some functions' gradients at the first points, and `ridges` further directions.
    Polynomials are left out unless `growing` functions are allowed.
    """
    centre, spread = points.mean(axis=0), spread_of(points)
    axes, d = np.diag(1 / spread), len(spread)
    if growing:
        yield Polynomial("linear", centre, axes, 1)
        yield Polynomial("squares", centre, axes, 2)
        if 1 < d * (d + 1) // 2 <= room:
            rows, columns = np.triu_indices(d)
            yield Polynomial("quadratic", centre, (axes[rows] + axes[columns]) / 2, 2)
        elif len(ridges):
            yield Polynomial("turned squares", centre, _unit(ridges * spread) / spread, 2)

    units = [own for own in (_unit(slope * spread) for slope in slopes) if len(own)]
    leading = [np.linalg.svd(own, full_matrices=False)[2][:1] for own in units]
    groups = {
        "leading ridges": _distinct(np.vstack([np.empty((0, d)), *leading])),
        "repeated ridges": _repeated(np.vstack([np.empty((0, d)), *units])),
        "axes": np.eye(d),
        "hidden axes": _unit(ridges * spread),
    }
    seen: list[Array] = []
    for name, directions in groups.items():
        count = len(directions)
        if count and 8 * count <= room and not any(_same(directions, old) for old in seen):
            seen.append(directions)
            harmonics = max(tuning.HARMONICS, tuning.MOST_HARMONICS // count)
            harmonics = min(room // (2 * count), harmonics)
            yield _profiles(name, points, directions / spread, harmonics)
    if d > 1 and units:
        yield from _radial(points, max(slopes[:2], key=np.linalg.norm), increments)
        yield _scattered(points, np.vstack(units), min(room // 2, tuning.MOST_SCATTERED), rng)


def spread_of(points: Array) -> Array:
    """The standard deviation of each component, kept clear of zero."""
    return np.maximum(points.std(axis=0), _NEGLIGIBLE * (1 + np.abs(points).max(axis=0)))


def _profiles(name: str, points: Array, directions: Array, harmonics: int) -> FourierFeatures:
    """Waves along each direction, whose period leaves room to join the profile's two ends."""
    low, high = np.quantile(points @ directions.T, [_OUTLIERS, 1 - _OUTLIERS], axis=0)
    period = (tuning.PERIOD + 2 / harmonics) * np.maximum(high - low, 1e-3)
    fundamentals = 2 * np.pi / period[:, None] * directions
    return FourierFeatures(name, points.mean(axis=0), fundamentals, harmonics)


def _radial(points: Array, slopes: Array, increments: Increments) -> Iterator[GaussianRadial]:
    """Gaussians about the point at which the lines of steepest ascent nearly meet, if they do."""
    whiten, mean = np.linalg.inv(increments.matrix), points.mean(axis=0)
    moving = np.abs(slopes).max(axis=1) > 0
    places = (points[: len(slopes)][moving] - mean) @ whiten.T
    lines = _unit(slopes[moving] @ increments.matrix, 0.0)
    across = places - lines * (lines * places).sum(axis=1, keepdims=True)
    system = len(lines) * (1 + _NEGLIGIBLE) * np.eye(len(mean)) - lines.T @ lines
    if np.linalg.eigvalsh(system)[0] <= _PARALLEL * len(lines):
        return
    meeting = np.linalg.solve(system, across.sum(axis=0))
    missed = across - meeting + lines * (lines @ meeting)[:, None]
    if np.square(missed).sum() > tuning.MEETING * (1 - 1 / len(mean)) * np.square(places).sum():
        return
    centre = mean + increments.matrix @ meeting
    squares = np.square((points - centre) @ whiten.T).sum(axis=1)
    rates = np.geomspace(*tuning.RADIAL_RATES) / squares.mean()
    supported = gaussians(squares, rates).sum(axis=0) > tuning.RADIAL_SUPPORT
    yield GaussianRadial("radial", centre, whiten, rates[supported])


def _scattered(
    points: Array, units: Array, count: int, rng: np.random.Generator
) -> FourierFeatures:
    """Single waves, with frequencies that fill the subspace in which the gradients lie."""
    _, strengths, span = np.linalg.svd(units, full_matrices=False)
    rank = int((strengths > tuning.WEAK * strengths[0]).sum())
    count = min(count, tuning.SCATTERED * rank)
    directions = rng.standard_normal((count, rank)) * np.sqrt(strengths[:rank]) @ span[:rank]
    directions[::3] = units[rng.integers(len(units), size=len(directions[::3]))]
    directions /= spread_of(points)
    directions /= (points[:2048] @ directions.T).std(axis=0)[:, None] + _NEGLIGIBLE
    highest = np.clip(0.5 * count ** (1 / rank), *tuning.FREQUENCIES)
    lengths = highest * np.sqrt((np.arange(count) + 0.5) / count)
    return FourierFeatures("scattered waves", points.mean(axis=0), lengths[:, None] * directions, 1)


def _unit(vectors: Array, least: float = _NEGLIGIBLE) -> Array:
    """The directions of those vectors that are not negligible."""
    lengths = np.linalg.norm(vectors, axis=1)
    kept = lengths > least * lengths.max(initial=0)
    return vectors[kept] / lengths[kept, None]


def _distinct(units: Array) -> Array:
    return units[~np.triu(np.abs(units @ units.T) > 1 - _PARALLEL, 1).any(axis=0)]


def _repeated(units: Array) -> Array:
    """Directions that several gradients share exactly, as those of a piecewise function do."""
    return _distinct(units[(np.abs(units @ units.T) > 1 - _SHARED).sum(axis=1) > 3])


def _same(first: Array, second: Array) -> bool:
    return len(first) == len(second) and np.abs(first @ second.T).max(1).min() > 1 - _PARALLEL
