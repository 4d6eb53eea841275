"""Orders of convergence from errors at several step sizes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from levyhjb.model import Array


class Rate(NamedTuple):
    """An order p in error ≈ C hᵖ, with its 95% interval. Negative orders mean divergence."""

    order: float
    low: float
    high: float


def fit_order(h: Array, errors: Array, noise: Array | float = 0.0) -> Rate:
    """The least-squares slope of log error against log h.

    The interval uses Student's t, since there are few levels, and is never narrower than the
    errors' own standard errors `noise` allow. Two levels give an order but no interval.
    """
    x = np.log(h) - np.log(h).mean()
    y = np.log(errors) - np.log(errors).mean()
    order = float(x @ y / (x @ x))
    if len(h) < 3:
        return Rate(order, -np.inf, np.inf)
    scatter = np.sum((y - order * x) ** 2) / (len(h) - 2) / (x @ x)
    sampling = np.sum((x * noise / errors) ** 2) / (x @ x) ** 2
    half = max(special.stdtrit(len(h) - 2, 0.975) * np.sqrt(scatter), 2.5 * np.sqrt(sampling))
    return Rate(order, float(order - half), float(order + half))


def pairwise_orders(h: Array, errors: Array) -> Array:
    """The order between each level and the one before; NaN for the first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = np.diff(np.log(errors)) / np.diff(np.log(h))
    return np.append(np.nan, np.where(np.isfinite(orders), orders, np.nan))


def errors_from_differences(h: Array, differences: Array) -> Array:
    """Errors of all levels but the finest, up to one factor, from |vₖ − vₖ₊₁| = C (hₖᵖ − hₖ₊₁ᵖ).

    Where h shrinks by a constant ratio they are the differences themselves.
    """
    shrink, order = h[1:] / h[:-1], 1.0
    usable = differences > 0
    for _ in range(50):
        share = 1 - shrink**order
        errors = differences * share.mean() / share
        if usable.sum() < 2:
            break
        order = max(fit_order(h[:-1][usable], errors[usable]).order, 0.05)
    return errors


def limit_of(h: Array, values: Array) -> Array | None:
    """The limit of three levels (3, points), or None if they do not converge in step."""
    older, newer = np.diff(values, axis=0)
    sizes = np.array([np.abs(older).max(), np.abs(newer).max()])
    if sizes.max() == 0:
        return values[-1]
    if sizes.min() == 0 or older @ newer <= 0:
        return None
    order = fit_order(h[:2], errors_from_differences(h, sizes)).order
    return values[-1] + newer / ((h[1] / h[2]) ** order - 1) if order > 0.2 else None
