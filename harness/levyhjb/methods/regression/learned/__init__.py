"""Policy iteration with a small network, for stopping and for solutions that no basis fits."""
