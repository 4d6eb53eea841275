"""Rules on and across spheres, from which the quadrature of vector marks is built."""

from itertools import pairwise

import numpy as np
from scipy import special

from levyhjb.model.arrays import Array
from levyhjb.model.errors import InputError
from levyhjb.model.measures.base import Nodes
from levyhjb.model.measures.half_line import gauss_rule

RADIUS = 8.0  # of the ball, in standard deviations, outside which a normal has no mass in floats
_LEAST_SHARE = 1e-16  # of a normal, that a node must hold to be kept
_LEAST_PAIRS = 32  # of opposite directions at each distance, in the coarsest rule
_NEGLIGIBLE = 1e-9  # the share of ∫ min(|z|², 1) dν below which one pair serves a distance
_MOST_FRAME_NUMBERS = 2**21  # in all the frames that are drawn. After that they are used again.
_MOST_NUMBERS = 2**27  # in the marks of one rule: a gigabyte


def log_area(dimension: int) -> float:
    """The logarithm of the unit sphere's area, which itself underflows in many dimensions."""
    return float(np.log(2) + dimension / 2 * np.log(np.pi) - special.gammaln(dimension / 2))


def rings(
    dimension: int, count: int, around: int, focus: float = 0.0
) -> tuple[Array, Array, Array]:
    """Directions in the plane or in space, on `count` rings around the first axis.

    Returns the rings' versines v = 1 − cos(angle from the axis), and by ring the directions and
    their shares of the sphere. A ring in space has `around` directions, and one in the plane two.
    The rule is Gauss's in log(1 + focus v), so it resolves a peak of width 1/focus at v = 0.
    """
    power, span = (dimension - 3) / 2, np.log1p(2 * focus)
    places, shares = special.roots_jacobi(count, power, power)
    logs = span * (1 + places) / 2
    versines = (1 + places) * special.exprel(logs) / special.exprel(span)
    squared_sines = versines * (2 - versines)
    slopes = np.exp(logs) / special.exprel(span)
    shares = shares / shares.sum() * slopes * (squared_sines / (1 - places**2)) ** power
    circle = np.array([[-1.0], [1.0]])
    if dimension == 3:
        angles = (np.arange(around) + 0.5) * 2 * np.pi / around
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
    directions = np.empty((count, len(circle), dimension))
    directions[..., 0] = 1 - versines[:, None]
    directions[..., 1:] = np.multiply.outer(np.sqrt(squared_sines), circle)
    return versines, directions, np.outer(shares, np.full(len(circle), 1 / len(circle)))


def cut_normal(mean: Array, covariance: Array, radius: float, count: int) -> Nodes:
    """A rule for a normal distribution, for integrands that jump on the sphere of this radius.

    Along the principal axes the components are independent and the sphere is still a sphere. Each
    in turn, the narrowest first, gets `count` Gauss nodes before, within and beyond the sphere.
    """
    variances, axes = np.linalg.eigh(covariance)
    marks, weights = np.empty((1, 0)), np.ones(1)
    legendre = special.roots_legendre(2 * count + 4 * int(RADIUS))  # for a polynomial times a bell
    for axis, (centre, std) in enumerate(zip(mean @ axes, np.sqrt(variances), strict=True)):
        chords = np.sqrt(np.maximum(radius**2 - np.square(marks).sum(axis=1), 0))
        rounded = axis < len(mean) - 1
        rules = {c: _on_chord(centre, std, c, rounded, count, legendre) for c in set(chords)}
        places, shares = zip(*(rules[chord] for chord in chords), strict=True)
        owners = np.repeat(np.arange(len(chords)), [len(own) for own in places])
        marks = np.column_stack([marks[owners], np.concatenate(places)])
        weights = weights[owners] * np.concatenate(shares)
        marks, weights = marks[weights > _LEAST_SHARE], weights[weights > _LEAST_SHARE]
    return Nodes(marks @ axes.T, weights)


def _on_chord(
    centre: float, std: float, half: float, rounded: bool, count: int, legendre: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Gauss's rules for a normal on a line, on each side of ±`half`.

    If `rounded`, the integrand is like √(half² − z²) between them, and the rule is in the angle.
    """
    low, high = centre - RADIUS * std, centre + RADIUS * std
    edges = np.unique(np.clip([low, -half, half, high] if half else [low, high], low, high))
    rules = []
    for ends in pairwise(edges):
        bent = rounded and abs(sum(ends)) < 2 * half
        start, stop = np.arcsin(np.divide(ends, half)) if bent else ends
        places = start + (stop - start) * (1 + legendre[0]) / 2
        z, slopes = (half * np.sin(places), half * np.cos(places)) if bent else (places, 1.0)
        masses = (stop - start) * legendre[1] * slopes * np.exp(-(((z - centre) / std) ** 2) / 2)
        places, masses = gauss_rule((1 + legendre[0]) / 2, masses, count)
        places = start + (stop - start) * places
        rules.append([half * np.sin(places) if bent else places, masses])
    places, masses = np.hstack(rules)
    return places, masses / masses.sum()


def on_frames(radii: Array, weights: Array, dimension: int, parts: int) -> Nodes:
    """A rule for |z|, spread evenly over ± the axes of some orthonormal frames.

    Each frame is exact for cubics. Each distance has frames of its own, drawn from a fixed seed,
    so that their errors for other functions tend to cancel.
    """
    effects = weights * np.minimum(radii, 1) ** 2
    full = dimension * -(-_LEAST_PAIRS * parts // dimension)
    pairs = np.where(effects > _NEGLIGIBLE * effects.sum(), full, 1)
    if 2 * pairs.sum() * dimension > _MOST_NUMBERS:
        raise InputError(
            f"A rule for an isotropic measure of {dimension} components needs {2 * pairs.sum():,} "
            f"marks, and the limit is {_MOST_NUMBERS // dimension:,}. Use fewer components."
        )
    order = np.argsort(-pairs, kind="stable")  # whole frames first
    owners = np.repeat(order, pairs[order])
    count = min(len(owners) // dimension, _MOST_FRAME_NUMBERS // dimension**2) + 1
    normals = np.random.default_rng(parts).standard_normal((count, dimension, dimension))
    axes = np.linalg.qr(normals)[0].mT.reshape(-1, dimension)
    marks = radii[owners, None] * axes[np.arange(len(owners)) % len(axes)]
    both = np.stack([marks, -marks], axis=1).reshape(-1, dimension)
    return Nodes(both, np.repeat((weights / pairs)[owners] / 2, 2))
