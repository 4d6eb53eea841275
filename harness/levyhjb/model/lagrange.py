"""Lagrange polynomials on evenly spaced nodes, by one matrix product for any number of places."""

from functools import cache

import numpy as np

from levyhjb.model.arrays import Array


def lagrange_weights(position: Array, width: int) -> Array:
    """The Lagrange polynomials of the nodes 0, …, width − 1, along a new first axis."""
    offset = (position - (width - 1) / 2).ravel()
    powers = np.ones((width, offset.size))
    for k in range(1, width):
        np.multiply(powers[k - 1], offset, out=powers[k])
    return (lagrange_coefficients(width) @ powers).reshape(width, *position.shape)


@cache
def lagrange_coefficients(width: int) -> Array:
    """Row k holds the k-th Lagrange polynomial, in rising powers of the offset from the middle."""
    nodes = np.arange(width) - (width - 1) / 2
    others = [np.delete(nodes, k) for k in range(width)]
    pairs = zip(nodes, others, strict=True)
    return np.array([np.poly(rest)[::-1] / np.prod(node - rest) for node, rest in pairs])
