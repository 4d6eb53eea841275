"""Convolution with a short kernel as a Toeplitz product, a few times faster than by FFT."""

from collections.abc import Callable

import numpy as np

from levyhjb.methods.grid.fourier import Fourier
from levyhjb.model import Array

_BLOCK, _WIDEST = 16, 144  # results in one product, and the kernel beyond which the FFT is faster
_ROUNDING = 1e-15  # of a kernel


def banded(fourier: Fourier, symbols: Array) -> Callable[[Array, Array], Array] | None:
    """What `fourier.convolve` does with these symbols, or None if their kernels are not short.

    Each block of results is a window of the values times one Toeplitz matrix, so that all of them
    together are one matrix product.
    """
    if len(fourier.shape) > 1 or len(symbols) > 4 or fourier.tilt.any():
        return None
    kernels = np.fft.irfft(symbols.conj(), fourier.size)
    most = min(_WIDEST // 2, fourier.below[0], fourier.above[0])
    sizes = np.abs(kernels).max(axis=0)
    offsets = np.flatnonzero(sizes > _ROUNDING * sizes.sum())
    reach, nodes = np.minimum(offsets, fourier.size - offsets).max(initial=0), fourier.lattice.size
    if reach > most:
        return None
    shifts = np.arange(-reach, _BLOCK + reach)[:, None] - np.arange(_BLOCK)
    toeplitz = kernels[:, shifts] * (np.abs(shifts) <= reach)
    starts = np.arange(0, nodes, _BLOCK)[:, None] - reach
    windows = starts + np.arange(_BLOCK + 2 * reach)
    if fourier.flat:  # the exterior repeats the values at the ends
        windows = np.clip(windows, 0, nodes - 1)
    else:
        windows = np.minimum(windows + fourier.below[0], fourier.size - 1)

    def apply(values: Array, slopes: Array) -> Array:
        source = values if fourier.flat else fourier.padded(values, slopes)
        return (source.take(windows) @ toeplitz).reshape(len(toeplitz), -1)[:, :nodes]

    return apply
