"""A long FFT as a rectangle of short ones, which stay in cache and share cores."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from levyhjb.methods.grid.fourier import Fourier
from levyhjb.model import Array

_SHORTEST = 2**16  # nodes; a shorter line fits in the cache as it is


def folded(fourier: Fourier, symbols: Array) -> Callable[[Array, Array], Array] | None:
    """What `fourier.convolve` does with these symbols, or None if the line is short.

    This is one stage of Cooley and Tukey's method. The frequency k + rows·j ends up in row k and
    column j, and stays there, since the symbols can be put in that order once.
    """
    size, workers = fourier.size, fourier.workers
    if len(fourier.shape) > 1 or size < _SHORTEST:
        return None
    rows = next(n for n in range(int(np.sqrt(size)), 0, -1) if size % n == 0)
    k, j = np.ogrid[: rows // 2 + 1, : size // rows]
    twiddle, frequency = np.exp(-2j * np.pi / size * k * j), k + rows * j
    arranged = symbols.take(np.minimum(frequency, size - frequency), axis=1).astype(complex)
    arranged.imag *= np.where(frequency > size // 2, -1, 1)
    untwiddle = twiddle.conj()

    def apply(values: Array, slopes: Array) -> Array:
        half = fft.rfft(fourier.padded(values, slopes).reshape(rows, -1), axis=0, workers=workers)
        half *= twiddle
        spectrum = fft.fft(half, overwrite_x=True, workers=workers)
        results = np.empty((len(arranged), len(values)))
        for result, symbol in zip(results, arranged, strict=True):
            half = fft.ifft(spectrum * symbol, overwrite_x=True, workers=workers)
            half *= untwiddle
            line = fft.irfft(half, rows, axis=0, workers=workers).ravel()
            result[:] = line[fourier.below[0] :][: len(values)]
        return fourier.undamped(results)

    return apply
