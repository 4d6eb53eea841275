"""Whether, when and where a path crosses an edge between the two ends of a step.

Given its ends, a step with frozen coefficients is a Brownian bridge. One that starts at a distance
a inside a plane and ends at b has crossed it with the chance exp(−2ab/s), where s is the variance
of the step along the normal. This is exact for one face, and for a box with independent components.
At other corners, and for a sphere, it leaves an error of the order of the step.
"""

from dataclasses import dataclass

import numpy as np

from levyhjb.model import TINY, Array
from levyhjb.model.domain import Domain, nearest

_HAIR = 1e-12  # of a state's size, which rounding does not swallow
_LEAST_GAP = 1e-100  # in lengths, from an edge at zero; its square must not underflow


@dataclass(frozen=True, eq=False)
class Noise:
    """A sum of Brownian motions at n states. Each volatility is (n or 1, d) or (n or 1, d, m)."""

    volatilities: list[Array]

    def __getitem__(self, paths: Array) -> "Noise":
        return Noise([own if len(own) == 1 else own[paths] for own in self.volatilities])

    def draw(self, spans: Array, rng: np.random.Generator) -> Array:
        """Its increments over these times."""
        normals = (rng.standard_normal((len(spans), own.shape[-1])) for own in self.volatilities)
        return np.sqrt(spans)[:, None] * sum(map(_times, self.volatilities, normals))

    def variances(self) -> Array:
        """The diagonal of the covariance A."""
        squares = (np.square(own).reshape(*own.shape[:2], -1) for own in self.volatilities)
        return sum((own.sum(axis=-1) for own in squares), np.zeros((1, 1)))

    def across(self, normals: Array) -> Array:
        """The variances nᵀA n, for unit vectors (n, d)."""
        return (normals * self.times(normals)).sum(axis=1)

    def times(self, vectors: Array) -> Array:
        """A v, for vectors (n, d)."""
        pairs = ((own, own if own.ndim == 2 else own.mT) for own in self.volatilities)
        return sum((_times(own, _times(turned, vectors)) for own, turned in pairs), 0 * vectors)


@dataclass(frozen=True, eq=False)
class Edges:
    """The faces of a box, or the one sphere of a ball."""

    domain: Domain
    normals: Array  # (faces, d), outwards; none for a ball
    places: Array  # of the faces along their normals

    @classmethod
    def of(cls, domain: Domain) -> "Edges":
        axes, faces = np.eye(len(domain.low)), domain.faces
        normals = np.reshape([face.side * axes[face.axis] for face in faces], (-1, len(axes)))
        return cls(domain, normals, np.array([face.side * face.place for face in faces]))

    def gaps(self, points: Array) -> Array:
        """How far states (n, d) lie inside each edge, with shape (n, edges)."""
        if self.domain.radius is None:
            return self.places - points @ self.normals.T
        return self.domain.radius - np.linalg.norm(self.radial(points), axis=1, keepdims=True)

    def radial(self, points: Array) -> Array:
        """The offsets of states from the centre of a ball."""
        return points - (self.domain.low + self.domain.high) / 2

    def normal(self, points: Array, edge: Array) -> Array:
        """Outwards, of the edge with this number for each state."""
        return self.normals[edge] if self.domain.radius is None else _unit(self.radial(points))

    def nearest_normal(self, points: Array) -> Array:
        return self.normal(points, self.gaps(points).argmin(axis=1))

    def beyond(self, places: Array, length: Array) -> Array:
        """Just outside these places on the edges, where `exit` may differ from what it is there."""
        return places + _HAIR * (length + np.abs(places)) * self.nearest_normal(places)

    def within(self, points: Array, length: Array) -> Array:
        """Those on an edge moved just inside, which a diffusion that vanishes on it can leave."""
        on, points = self.gaps(points).min(axis=1) <= 0, points.copy()
        if self.domain.radius is None:
            sides = (points[on] <= self.domain.low) * 1.0 - (points[on] >= self.domain.high)
        else:
            sides = -np.sign(self.radial(points[on]))
        points[on] += sides * np.maximum(np.spacing(np.abs(points[on])), _LEAST_GAP * length)
        return points

    def crossed(
        self, start: Array, end: Array, spans: Array, noise: Noise, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The paths that crossed, the share of its step that each took to, and the places."""
        before, after = np.maximum(self.gaps(start), 0), self.gaps(end)
        if self.domain.radius is None:
            variances = spans[:, None] * (noise.variances() @ np.abs(self.normals.T))
        else:
            normals = _unit(self.radial((start + end) / 2))
            variances = (spans * noise.across(normals))[:, None]
        crossings = 2 * before * after < variances * rng.standard_exponential(before.shape)
        crossings |= after < 0
        paths = np.flatnonzero(crossings.any(axis=1))
        start, end, noise = start[paths], end[paths], noise[paths]
        shares = _first_passage(before[paths], np.abs(after[paths]), variances[paths], rng)
        shares = np.where(crossings[paths], shares, np.inf)
        edge, share = shares.argmin(axis=1), shares.min(axis=1)

        # The bridge at that time, given that it is on the edge.
        places = start + share[:, None] * (end - start)
        places += noise.draw(spans[paths] * share * (1 - share), rng)
        normals = self.normal(places, edge)
        gaps = np.take_along_axis(self.gaps(places), edge[:, None], axis=1)
        along = noise.times(normals)
        places += along * gaps / ((along * normals).sum(axis=1, keepdims=True) + TINY**0.5)
        return paths, share, self._onto(places, edge)

    def _onto(self, points: Array, edge: Array) -> Array:
        """Exactly on the edges, since `exit` may jump there."""
        if self.domain.radius is not None:
            return points + _unit(self.radial(points)) * self.gaps(points)
        normals = self.normals[edge]
        return np.where(normals, normals * self.places[edge, None], nearest(self.domain, points))


def _first_passage(before: Array, after: Array, variance: Array, rng: np.random.Generator) -> Array:
    """The share s of its time after which a bridge that does meet a plane first meets it.

    The ratio s / (1 − s) is inverse Gaussian, and is drawn as one of the two roots of a quadratic.
    """
    product, square = before * after, variance * rng.standard_normal(before.shape) ** 2 / 2
    root = product + square + np.sqrt(square * (square + 2 * product)) + TINY
    early = rng.random(before.shape) * (root + product) <= root
    return np.where(early, before**2 / (before**2 + root), root / (root + after**2))


def _times(volatility: Array, vectors: Array) -> Array:
    if volatility.ndim == 2:
        return volatility * vectors
    if len(volatility) == 1:
        return vectors @ volatility[0].T
    return np.einsum("nij,nj->ni", volatility, vectors)


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + TINY)
