"""Two dimensions: a graded mesh, sparse factorisations and jump sums by FFT."""
