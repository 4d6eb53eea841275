"""The array type, and conversions that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from levyhjb.model.errors import InputError

Array = NDArray[Any]


def real_array(name: str, value: Any) -> Array:
    """Convert what a user gave to floats. Infinities pass, NaN does not."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length: {value!r}.") from None
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise InputError(f"{name} must hold real numbers, not {value!r}.")
    return array.astype(float)


def as_points(name: str, value: Any, dimension: int) -> Array:
    """States with a last axis of components, which users may leave out in one dimension."""
    array = real_array(name, value)
    if not np.isfinite(array).all() or array.size == 0:
        raise InputError(f"{name} must hold finite numbers, not {value!r}.")
    if dimension == 1:
        return array if array.ndim > 1 and array.shape[-1] == 1 else array[..., None]
    if array.ndim == 0:
        return np.full(dimension, array)
    if array.shape[-1] != dimension:
        raise InputError(
            f"{name} has shape {array.shape}; its last axis must hold the {dimension} components."
        )
    return array


def collapse(array: Array, axes: int) -> Array:
    """Shrink to length one each of the first `axes` axes along which no entry changes."""
    for axis in range(axes):
        if array.shape[axis] > 1:
            first = array.take([0], axis)
            if (array == first).all():
                array = first
    return array
