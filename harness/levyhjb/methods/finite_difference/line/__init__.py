"""One dimension: a uniform mesh, banded solves and jump sums by FFT."""
