"""What the measures of vector marks share: checks, rules along rays, and sampling."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from levyhjb.model.arrays import Array, real_array
from levyhjb.model.errors import InputError, check_number
from levyhjb.model.measures.base import Detail, Nodes


def log_volume(root: Array) -> float:
    """log √det(2π covariance), from a triangular root of the covariance."""
    return float(np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum())


def checked_gaussian(name: str, centre: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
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


def detail_along(detail: Detail, direction: Array) -> Detail:
    spacing = detail.spacing
    return detail._replace(spacing=None if spacing is None else lambda z: spacing(z * direction))


def on_rays(
    rules: Sequence[tuple[Array, Array]], directions: Array, shares: Array | float = 1.0
) -> Nodes:
    marks = [np.outer(rule[0], way) for rule, way in zip(rules, directions, strict=True)]
    scales = np.broadcast_to(shares, len(rules))
    weights = [share * rule[1] for rule, share in zip(rules, scales, strict=True)]
    return Nodes(np.concatenate(marks), np.concatenate(weights))


def chosen_parts(probability: Array, masses: ArrayLike) -> tuple[Array, Array]:
    """For each uniform number, one of several parts, and a uniform number again within that."""
    ends = np.append(0, np.cumsum(masses)) / np.sum(masses)
    part = np.minimum(np.searchsorted(ends, probability, "right"), len(ends) - 1) - 1
    return part, (probability - ends[part]) / np.diff(ends)[part]


def companions(probability: Array, count: int) -> Array:
    """A vector needs more randomness than one number has, so the numbers seed the rest."""
    seed = np.bitwise_xor.reduce(np.ascontiguousarray(probability, float).view(np.uint64), None)
    return np.random.default_rng(int(seed)).standard_normal((*probability.shape, count))
