"""Quadrature over marks that are vectors, as products of a radial rule and a rule on the sphere."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from levyhjb.model.arrays import Array
from levyhjb.model.multivariate import MultivariateNormal, Polar
from levyhjb.reference.half_line import Detail, HalfTable, Probe, half_table, quiet

_RADIUS = 8.5  # in standard deviations, beyond which a normal has no mass in floats


@cache
def sphere(dimension: int, order: int) -> tuple[Array, Array]:
    """Directions and their areas, exact for polynomials of degree below 2·order."""
    if dimension == 2:
        angles = np.pi * (np.arange(2 * order) + 0.5) / order
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * order, np.pi / order)
    heights, shares = special.roots_jacobi(order, *[(dimension - 3) / 2] * 2)
    lower, areas = sphere(dimension - 1, order)
    rings = np.multiply.outer(np.sqrt(1 - heights**2), lower).reshape(-1, dimension - 1)
    return np.column_stack([rings, np.repeat(heights, len(lower))]), np.outer(shares, areas).ravel()


def _order(dimension: int, detail: Detail) -> int:
    """An order on the sphere that rises with the refinement, and that a run can afford."""
    if not detail.even:
        return 4 + round(2 * np.log2(detail.refinement))
    return round((24**2 * detail.refinement) ** (1 / dimension))


@dataclass(frozen=True, eq=False)
class Shells:
    """A density around the origin. The radii are Gauss points of its rough mean over spheres."""

    measure: Polar
    radial: HalfTable

    @property
    def index(self) -> float:
        return self.radial.index

    def rule(self, detail: Detail) -> tuple[Array, Array]:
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
        marks, rates = [], []
        for order in np.unique(orders):
            directions, areas = sphere(m, int(order))
            marks.append(np.multiply.outer(radii[orders == order], directions).reshape(-1, m))
            density = quiet(self.measure.density, marks[-1])
            rates.append(np.outer(weights[orders == order], areas).ravel() * density)
        return np.concatenate(marks), np.concatenate(rates)


def shells(name: str, measure: Polar, compensated: bool, probe: Probe) -> Shells | None:
    m = measure.dimension
    directions, areas = sphere(m, 6 if m == 2 else 3 if m == 3 else 2)

    def along(radii: Array) -> Array:
        density = quiet(measure.density, radii[..., None, None] * directions)
        return areas * density * np.minimum(radii[..., None], 1e200 ** (1 / m)) ** (m - 1)

    def around(radii: Array) -> tuple[Array, Array]:
        moves, stakes = probe(np.multiply.outer(directions, radii).swapaxes(1, 2).reshape(-1, m))
        shares = along(radii).T
        with np.errstate(all="ignore"):
            stakes = np.where(shares > 0, shares * stakes.reshape(shares.shape), 0).sum(axis=0)
        return moves.reshape(-1, len(radii), moves.shape[-1]), stakes / (shares.sum(0) + 1e-300)

    radial = half_table(name, lambda radii: along(radii).sum(axis=-1), (), compensated, around)
    return None if radial is None else Shells(measure, radial)


@dataclass(frozen=True, eq=False)
class Bell:
    """A normal distribution, along rays from its mean on which it is standard."""

    measure: MultivariateNormal
    root: Array  # of the covariance
    spreads: Array  # the most that each component of η changes in one standard deviation
    cut: bool  # whether the rule must respect |z| = 1, where compensation ends
    index = 0.0

    def rule(self, detail: Detail) -> tuple[Array, Array]:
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


def bell(measure: MultivariateNormal, compensate: str, probe: Probe) -> Bell:
    root = np.linalg.cholesky(measure.covariance)
    directions = sphere(measure.dimension, 2)[0]
    moves = probe(measure.mean + np.vstack([0 * measure.mean, 2 * directions]) @ root.T)[0]
    spreads = np.nan_to_num(np.abs(moves - moves[:, :1])).max(axis=(0, 1)) / 2
    distance = abs(1 - np.linalg.norm(measure.mean)) / np.linalg.norm(root, 2)
    return Bell(measure, root, spreads, compensate == "small" and distance < 7)
