"""Quadrature over marks that are vectors, as products of a radial rule and a rule on the sphere."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from levyhjb.methods.finite_difference import half_line
from levyhjb.methods.finite_difference.half_line import HalfTable, MarkResolution, Probe
from levyhjb.model import TINY, Array, InputError
from levyhjb.model.measures.multivariate import MultivariateNormal
from levyhjb.model.measures.polar import Polar, Subordinated

_RADIUS, _FELT = 8.5, 7  # standard deviations: a normal has no mass beyond, and little at an edge
_LEAST_ORDER, _EVEN_ORDER = 4, 24  # on the sphere, of any run; and on a circle, for an FFT
_MOMENT_TOLERANCE = 1e-6  # for the directions of the coarsest run. Finer runs take more of them.
_MORE_HEIGHTS = (0, 2, 4, 8, 16, 32, 64, 128, 256, 512)  # tried in turn, to follow a drift
_LOG_STEP = 0.25  # of a trapezoidal rule in log |z|, which is then exact to 1e-12
_LOG_RADII = np.arange(-46, 23, _LOG_STEP)  # from 1e-20 to 1e10


@cache
def sphere(dimension: int, order: int) -> tuple[Array, Array]:
    """Directions and their areas, exact for polynomials of degree below 2·order."""
    if dimension == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    if dimension == 2:
        angles = np.pi * (np.arange(2 * order) + 0.5) / order
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * order, np.pi / order)
    heights, shares = special.roots_jacobi(order, *[(dimension - 3) / 2] * 2)
    lower, areas = sphere(dimension - 1, order)
    rings = np.multiply.outer(np.sqrt(1 - heights**2), lower).reshape(-1, dimension - 1)
    return np.column_stack([rings, np.repeat(heights, len(lower))]), np.outer(shares, areas).ravel()


def _order(dimension: int, detail: MarkResolution) -> int:
    """An order on the sphere that rises with the refinement, and that a run can afford."""
    if not detail.even:
        return _LEAST_ORDER + round(2 * np.log2(detail.refinement))
    return round((_EVEN_ORDER**2 * detail.refinement) ** (1 / dimension))


@dataclass(frozen=True, eq=False)
class Directions:
    """Rules on the sphere for a density that is far from isotropic.

    A plain rule is drawn towards the last axis by Möbius's map of the heights, h → (h + lean) /
    (1 + lean h). It is then stretched by `axes`, and projected back onto the sphere.
    """

    axes: Array
    lean: float = 0.0
    more_heights: int = 0

    def rule(self, order: int) -> tuple[Array, Array]:
        m = len(self.axes)
        heights, shares = special.roots_jacobi(order + self.more_heights, *[(m - 3) / 2] * 2)
        lower, areas = sphere(m - 1, order)
        shrink = np.sqrt(1 - self.lean**2) / (1 + self.lean * heights)
        rings = np.multiply.outer(shrink * np.sqrt(1 - heights**2), lower).reshape(-1, m - 1)
        heights = (heights + self.lean) / (1 + self.lean * heights)
        stretched = np.column_stack([rings, np.repeat(heights, len(lower))]) @ self.axes.T
        lengths = np.linalg.norm(stretched, axis=1)
        areas = np.outer(shares * shrink ** (m - 1), areas).ravel()
        return stretched / lengths[:, None], areas * abs(np.linalg.det(self.axes)) / lengths**m


def _directions(name: str, measure: Polar) -> Directions:
    """Directions that follow a measure's covariance and drift, and give it its exact variance."""
    m = measure.dimension
    if not isinstance(measure, Subordinated):
        return Directions(np.eye(m))
    variances, axes = np.linalg.eigh(measure.covariance)
    drift = measure.drift @ axes / np.sqrt(variances)
    turn = np.linalg.svd(drift[None])[2][::-1].T
    axes = axes * np.sqrt(variances) @ turn * (-1 if drift @ turn[:, -1] < 0 else 1)
    # Long jumps crowd around the drift and short ones do not, so the rule leans half of the way.
    lean = np.tanh(np.arcsinh(np.linalg.norm(drift) / np.sqrt(2 * measure.rate)) / 2)
    radii = np.exp(_LOG_RADII)
    weights = _LOG_STEP * radii**m
    weights[0] /= -np.expm1((measure.index - 2) * _LOG_STEP)  # for all the shorter jumps as well
    for more in _MORE_HEIGHTS:
        found = Directions(axes, lean, more)
        directions, areas = found.rule(_LEAST_ORDER)
        marks = np.multiply.outer(radii, directions).reshape(-1, m)
        rates = np.outer(weights, areas).ravel() * half_line.quiet(measure.density, marks)
        if (missed := measure.missed_variance(marks, rates)) <= _MOMENT_TOLERANCE:
            return found
    raise InputError(
        f"Finite differences miss {missed:.1e} of the variance of the measure of {name}: its drift "
        'is too strong for its covariance. Use scheme="auto", or a measure on the line with the '
        "direction in the jump's size."
    )


@dataclass(frozen=True, eq=False)
class PolarMarks:
    """A density around the origin. The radii are Gauss points of its rough mean over spheres."""

    measure: Polar
    radial: HalfTable
    directions: Directions

    def rule(self, detail: MarkResolution) -> tuple[Array, Array]:
        table, m = self.radial, self.measure.dimension
        radii, weights = table.rule(detail)
        rough = table.density(radii)
        weights = weights / np.where(rough > 0, rough, np.inf) * radii ** (m - 1)
        orders = np.full(len(radii), _order(m, detail))
        if detail.even and m == 2:  # long jumps need more directions, to resolve their circle
            moves = np.abs(table.moves)
            moves = moves * ((moves / detail.reach).max(axis=2, keepdims=True) <= 1)
            lengths = np.interp(radii, table.edges, (moves / detail.spacing).max(axis=(0, 2)))
            orders = np.maximum(orders, 8 * np.ceil(lengths / 3).astype(int))
        if np.isfinite(table.turning[1]):  # a rule is accurate over whole rays, not on each sphere
            near = radii < table.turning[1]
            orders[near] = orders[near].max(initial=0)
        marks, rates = [], []
        for order in np.unique(orders):
            directions, areas = self.directions.rule(int(order))
            marks.append(np.multiply.outer(radii[orders == order], directions).reshape(-1, m))
            density = half_line.quiet(self.measure.density, marks[-1])
            rates.append(np.outer(weights[orders == order], areas).ravel() * density)
        return np.concatenate(marks), np.concatenate(rates)


def polar_marks(name: str, measure: Polar, compensated: bool, probe: Probe) -> PolarMarks | None:
    m, fitted = measure.dimension, _directions(name, measure)
    rough = replace(fitted, more_heights=fitted.more_heights // 4)
    directions, areas = rough.rule(6 if m == 2 else 3 if m == 3 else 2)

    def along(radii: Array) -> Array:
        density = half_line.quiet(measure.density, radii[..., None, None] * directions)
        return areas * density * np.minimum(radii[..., None], 1e200 ** (1 / m)) ** (m - 1)

    def around(radii: Array) -> tuple[Array, Array]:
        moves, stakes = probe(np.multiply.outer(directions, radii).swapaxes(1, 2).reshape(-1, m))
        shares = along(radii).T
        with np.errstate(all="ignore"):
            stakes = np.where(shares > 0, shares * stakes.reshape(shares.shape), 0).sum(axis=0)
        return moves.reshape(-1, len(radii), moves.shape[-1]), stakes / (shares.sum(0) + TINY)

    radial = half_line.tabulated(
        name, lambda radii: along(radii).sum(axis=-1), (), compensated, around
    )
    if radial is not None and isinstance(measure, Subordinated):
        radial = replace(radial, turning=_turning(measure))
    return None if radial is None else PolarMarks(measure, radial, fitted)


def _turning(measure: Subordinated) -> tuple[float, float]:
    """From well before the density begins to decay in any direction, to where it has in all."""
    least, most = np.sqrt(np.linalg.eigvalsh(measure.covariance)[[0, -1]])
    speed = np.sqrt(measure.drift @ np.linalg.solve(measure.covariance, measure.drift))
    fastest = speed + np.sqrt(2 * measure.rate + speed**2)
    longest = most / np.sqrt(measure.rate) + np.linalg.norm(measure.drift) / measure.rate
    return float(least / fastest / 2), float(longest)


@dataclass(frozen=True, eq=False)
class NormalMarks:
    """A normal distribution, along rays from its mean on which it is standard."""

    measure: MultivariateNormal
    root: Array  # of the covariance
    spreads: Array  # the most that each component of η changes in one standard deviation
    cut: bool  # whether the rule must respect |z| = 1, where compensation ends

    def rule(self, detail: MarkResolution) -> tuple[Array, Array]:
        m, needed = self.measure.dimension, float((self.spreads / detail.spacing).max())
        order = min(3 + round(np.log2(detail.refinement) + 2 * needed), _order(m, detail))
        if detail.even:
            order = min(8 + round(12 * needed), _order(m, detail) * (4 if m == 2 else 1))
        directions, areas = sphere(m, order + 2 * self.cut)
        rays = directions @ self.root.T
        if self.cut or order > 12:
            radii, weights = self._pieces(rays, order + 8)
        else:
            squares, weights = special.roots_genlaguerre(order // 2 + 1, m / 2 - 1)
            radii = np.sqrt(2 * squares)
        marks = self.measure.mean + radii[..., None] * rays[:, None]
        weights = areas[:, None] * weights
        return marks.reshape(-1, m), (self.measure.intensity * weights / weights.sum()).ravel()

    def _pieces(self, rays: Array, count: int) -> tuple[Array, Array]:
        """Legendre's rule on each ray: before, inside and beyond the unit ball if that matters."""
        edges = np.tile([0, _RADIUS], (len(rays), 1))
        if self.cut:
            mean, square = self.measure.mean, (rays**2).sum(axis=1, keepdims=True)
            nearest = -(rays @ mean)[:, None] / square
            half = np.sqrt(np.maximum(nearest**2 + (1 - mean @ mean) / square, 0))
            edges = np.sort(np.hstack([edges, np.clip(nearest + half * [-1, 1], 0, _RADIUS)]))
        places, shares = special.roots_legendre(count)
        half = np.diff(edges)[..., None] / 2
        radii = edges[:, :-1, None] + half * (1 + places)
        weights = half * shares * radii ** (rays.shape[1] - 1) * np.exp(-(radii**2) / 2)
        return radii.reshape(len(rays), -1), weights.reshape(len(rays), -1)


def normal_marks(measure: MultivariateNormal, compensate: str, probe: Probe) -> NormalMarks:
    root = np.linalg.cholesky(measure.covariance)
    directions = sphere(measure.dimension, 2)[0]
    moves = probe(measure.mean + np.vstack([0 * measure.mean, 2 * directions]) @ root.T)[0]
    spreads = np.nan_to_num(np.abs(moves - moves[:, :1])).max(axis=(0, 1)) / 2
    distance = abs(1 - np.linalg.norm(measure.mean)) / np.linalg.norm(root, 2)
    return NormalMarks(measure, root, spreads, compensate == "small" and distance < _FELT)
