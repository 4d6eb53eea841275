"""Lévy measures whose marks are vectors."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from levyhjb.model.arrays import Array, real_array
from levyhjb.model.errors import InputError, check_count, check_number
from levyhjb.model.halfline import HalfLine
from levyhjb.model.measure import COARSE, Detail, Measure, Nodes

_RADIUS = 8.0  # of the ball, in standard deviations, outside which a normal has no mass in floats


class MultivariateNormal(Measure):
    """Normal vectors that arrive at rate `intensity`."""

    def __init__(self, intensity: float, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.intensity = check_number("intensity", intensity, 0)
        self.mean, self.covariance = _gaussian("mean", mean, covariance)
        self._root = np.linalg.cholesky(self.covariance)

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    def finite(self) -> bool:
        return True

    @property
    def index(self) -> float:
        return 0.0

    def density(self, z: Array) -> Array:
        """The density at marks (..., dimension)."""
        normals = (z - self.mean) @ np.linalg.inv(self._root).T
        volume = np.prod(np.sqrt(2 * np.pi) * self._root.diagonal())
        return self.intensity / volume * np.exp(-(normals**2).sum(axis=-1) / 2)

    def nodes(self, cutoff: float = 0.0, reach: float = np.inf, detail: Detail = COARSE) -> Nodes:
        """The trapezoidal rule in up to three dimensions, and Sobol' points in more."""
        m = self.dimension
        if m > 3:
            normals = _balanced_normals(m, 2048 * detail.parts**2)
            weights = np.ones(len(normals))
        else:
            gap = 0.9
            if detail.spacing and m < 3:
                needed = detail.spacing(self.mean[None])[0] / np.linalg.norm(self._root, 2)
                gap = float(np.clip(needed, 0.25, gap))
            gap /= detail.parts ** (1 / max(1, m - 1))
            line = gap * np.arange(-(_RADIUS // gap), _RADIUS // gap + 1)
            normals = np.stack(np.meshgrid(*[line] * m), axis=-1).reshape(-1, m)
            normals = normals[(normals**2).sum(axis=1) <= _RADIUS**2]
            weights = np.exp(-(normals**2).sum(axis=1) / 2)
        marks, weights = (
            self.mean + normals @ self._root.T,
            self.intensity * weights / weights.sum(),
        )
        kept = (weights > 0) & (np.linalg.norm(marks, axis=1) >= check_number("cutoff", cutoff, 0))
        return Nodes(marks[kept], weights[kept])

    def small_nodes(self, cutoff: float) -> Nodes:
        marks, weights = self.nodes()
        small = np.linalg.norm(marks, axis=1) < cutoff
        return Nodes(marks[small], weights[small])

    def quantile(self, probability: Array, cutoff: float = 0.0) -> Array:
        if cutoff:
            raise InputError("A finite measure is sampled whole: leave the cutoff at zero.")
        normals = _companions(probability, self.dimension)
        normals[..., 0] = special.ndtri(np.clip(probability, 1e-17, 1 - 1e-16))
        return self.mean + normals @ self._root.T


class Independent(Measure):
    """Each component jumps alone, by its own measure: ν lies on the axes."""

    def __init__(self, components: Sequence[Measure]) -> None:
        self.components = tuple(components) if isinstance(components, Sequence) else ()
        if not self.components or not all(
            isinstance(part, Measure) and part.dimension == 1 for part in self.components
        ):
            raise InputError(
                f"Independent takes a list of measures on the line, not {components!r}."
            )

    @property
    def dimension(self) -> int:
        return len(self.components)

    @property
    def finite(self) -> bool:
        return all(part.finite for part in self.components)

    @property
    def index(self) -> float:
        return max(part.index for part in self.components)

    def nodes(self, cutoff: float = 0.0, reach: float = np.inf, detail: Detail = COARSE) -> Nodes:
        rules = [
            part.nodes(cutoff, reach, _along(detail, axis))
            for part, axis in zip(self.components, np.eye(self.dimension), strict=True)
        ]
        return _on_rays(rules, np.eye(self.dimension))

    def small_nodes(self, cutoff: float) -> Nodes:
        return _on_rays([p.small_nodes(cutoff) for p in self.components], np.eye(self.dimension))

    def quantile(self, probability: Array, cutoff: float = 0.0) -> Array:
        axes, within = _chosen(probability, [part.mass(cutoff) for part in self.components])
        marks = np.zeros((*probability.shape, self.dimension))
        for axis in np.unique(axes):
            own = self.components[axis].quantile(within[axes == axis], cutoff)
            marks[axes == axis, axis] = own[:, 0]
        return marks


class Polar(Measure):
    """A measure with a density in the plane or in space, integrated along rays from the origin."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._rays: dict[int, tuple[Array, Array, list[HalfLine]]] = {}

    @property
    def dimension(self) -> int:
        return self._dimension

    @abstractmethod
    def density(self, z: Array) -> Array:
        """The density at nonzero marks (..., dimension)."""

    @property
    def finite(self) -> bool:
        return self.rays(1)[2][0].exponent < 0

    @property
    def index(self) -> float:
        return max(0.0, self.rays(1)[2][0].exponent)

    def rays(self, parts: int) -> tuple[Array, Array, list[HalfLine]]:
        """Directions, their shares of the sphere's area, and the measure along each."""
        if parts not in self._rays:
            directions, areas = _sphere(self.dimension, parts)
            self._rays[parts] = directions, areas, self._half_lines(directions)
        return self._rays[parts]

    def nodes(self, cutoff: float = 0.0, reach: float = np.inf, detail: Detail = COARSE) -> Nodes:
        self._check_cutoff(cutoff)
        directions, areas, lines = self.rays(detail.parts)
        rules = []
        for direction, line in zip(directions, lines, strict=True):
            spacing = _along(detail, direction).spacing
            along = None if spacing is None else lambda r, spacing=spacing: spacing(r[:, None])
            rules.append(line.nodes(cutoff, reach, along, detail.parts))
        return _on_rays(rules, directions, areas)

    def small_nodes(self, cutoff: float) -> Nodes:
        if check_number("cutoff", cutoff, 0) == 0:
            return Nodes(np.empty((0, self.dimension)), np.empty(0))
        directions, areas, lines = self.rays(1)
        return _on_rays([line.small_nodes(cutoff) for line in lines], directions, areas)

    def quantile(self, probability: Array, cutoff: float = 0.0) -> Array:
        """The marks lie on the rays of the quadrature, which no smooth function notices."""
        self._check_cutoff(cutoff)
        directions, areas, lines = self.rays(2)
        masses = areas * [line.nodes(cutoff, np.inf, None, 1)[1].sum() for line in lines]
        rays, within = _chosen(probability, masses)
        radii = np.empty(probability.shape)
        for ray in np.unique(rays):
            radii[rays == ray] = _radius(lines[ray], within[rays == ray], cutoff)
        return radii[..., None] * directions[rays]

    def _half_lines(self, directions: Array) -> list[HalfLine]:
        def radial(direction: Array, radius: Array) -> Array:
            return self.density(radius[..., None] * direction) * radius ** (self.dimension - 1)

        return [HalfLine(partial(radial, direction), ()) for direction in directions]


class IsotropicStable(Polar):
    """The density scale |z|^(−dimension−alpha)."""

    def __init__(self, alpha: float, dimension: int, scale: float = 1.0) -> None:
        super().__init__(check_count("dimension", dimension, 2))
        self.alpha = check_number("alpha", alpha, 0, 2, strict=True)
        self.scale = check_number("scale", scale, 0, strict=True)

    def density(self, z: Array) -> Array:
        return self.scale * np.linalg.norm(z, axis=-1) ** (-self.dimension - self.alpha)

    def quantile(self, probability: Array, cutoff: float = 0.0) -> Array:
        self._check_cutoff(cutoff)
        normals = _companions(probability, self.dimension)
        radii = cutoff * (1 - probability) ** (-1 / self.alpha)
        return normals * (radii / np.linalg.norm(normals, axis=-1))[..., None]

    @cached_property
    def _line(self) -> HalfLine:
        return HalfLine(lambda radius: self.scale * radius ** (-1 - self.alpha), ())

    def _half_lines(self, directions: Array) -> list[HalfLine]:
        return [self._line] * len(directions)


class Subordinated(Polar):
    """Brownian motion with the given drift and covariance, run on a tempered stable clock.

    The clock has Lévy density scale e^(−rate s) s^(−1−alpha). With alpha = 0 this is variance
    gamma, and with alpha = ½ normal inverse Gaussian.
    """

    def __init__(
        self, drift: ArrayLike, covariance: ArrayLike, scale: float, rate: float, alpha: float = 0.0
    ) -> None:
        self.drift, self.covariance = _gaussian("drift", drift, covariance)
        super().__init__(check_count("The number of components", len(self.drift), 2, 3))
        self.scale = check_number("scale", scale, 0, strict=True)
        self.rate = check_number("rate", rate, 0, strict=True)
        self.alpha = check_number("alpha", check_number("alpha", alpha, 0), high=1, strict=True)

    def density(self, z: Array) -> Array:
        precision, order = np.linalg.inv(self.covariance), self.alpha + self.dimension / 2
        decay = np.sqrt(2 * self.rate + self.drift @ precision @ self.drift)
        distance = np.sqrt(((z @ precision) * z).sum(axis=-1))
        volume = np.sqrt(np.linalg.det(2 * np.pi * self.covariance))
        bessel = special.kve(order, decay * distance) * (decay / distance) ** order
        tempering = np.exp(z @ precision @ self.drift - decay * distance)
        return 2 * self.scale / volume * bessel * tempering


def _gaussian(name: str, centre: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
    vector, matrix = real_array(name, centre), real_array("covariance", covariance)
    if vector.ndim != 1 or vector.size == 0 or matrix.shape != vector.shape * 2:
        raise InputError(
            f"{name} has shape {vector.shape} and covariance {matrix.shape}; give (m,) and (m, m)."
        )
    check_number(f"The size of {name} and covariance", np.abs(vector).max() + np.abs(matrix).max())
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    if not np.allclose(matrix, matrix.T, rtol=1e-10, atol=0) or least <= 1e-12 * most:
        raise InputError(
            "covariance must be symmetric and positive definite. For jumps along a line, use a "
            "measure on the line and give the direction in the jump's size."
        )
    return vector, matrix


def _sphere(dimension: int, parts: int) -> tuple[Array, Array]:
    area = 2 * np.pi ** (dimension / 2) / special.gamma(dimension / 2)
    count = (48 if dimension == 2 else 12) * parts
    angles = (np.arange(count) + 0.5) * 2 * np.pi / count
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    if dimension == 2:
        return circle, np.full(count, area / count)
    if dimension == 3:
        heights, shares = np.polynomial.legendre.leggauss(count // 2)
        rings = np.multiply.outer(np.sqrt(1 - heights**2), circle).reshape(-1, 2)
        directions = np.column_stack([rings, np.repeat(heights, count)])
        return directions, np.repeat(shares, count) * area / (2 * count)
    turns = np.random.default_rng(0).standard_normal((parts, dimension, dimension))
    frames = np.linalg.qr(turns)[0].reshape(-1, dimension)  # exact for cubics
    return np.concatenate([frames, -frames]), np.full(2 * len(frames), area / (2 * len(frames)))


def _balanced_normals(dimension: int, count: int) -> Array:
    """Points with exactly the first three moments of a standard normal vector."""
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimension, rng=0).random(count))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / count)).T
    return np.concatenate([half, -half])


def _along(detail: Detail, direction: Array) -> Detail:
    spacing = detail.spacing
    return Detail(None if spacing is None else lambda z: spacing(z * direction), detail.parts)


def _on_rays(
    rules: Sequence[tuple[Array, Array]], directions: Array, shares: Array | float = 1.0
) -> Nodes:
    marks = [np.outer(rule[0], way) for rule, way in zip(rules, directions, strict=True)]
    scales = np.broadcast_to(shares, len(rules))
    weights = [share * rule[1] for rule, share in zip(rules, scales, strict=True)]
    return Nodes(np.concatenate(marks), np.concatenate(weights))


def _chosen(probability: Array, masses: ArrayLike) -> tuple[Array, Array]:
    """For each uniform number, one of several parts, and a uniform number again within that."""
    ends = np.append(0, np.cumsum(masses)) / np.sum(masses)
    part = np.minimum(np.searchsorted(ends, probability, "right"), len(ends) - 1) - 1
    return part, (probability - ends[part]) / np.diff(ends)[part]


def _radius(line: HalfLine, probability: Array, cutoff: float) -> Array:
    radii, beyond = line.survival(cutoff)
    return np.interp((probability - 1) * beyond[0], -beyond, radii)


def _companions(probability: Array, count: int) -> Array:
    """A vector needs more randomness than one number has, so the numbers seed the rest."""
    seed = np.bitwise_xor.reduce(np.ascontiguousarray(probability, float).view(np.uint64), None)
    return np.random.default_rng(int(seed)).standard_normal((*probability.shape, count))
