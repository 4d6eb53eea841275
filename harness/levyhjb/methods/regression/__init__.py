"""Expectations by regression on simulated states, for dimensions that no grid can reach."""

from levyhjb.methods.regression.options import MonteCarlo

__all__ = ["MonteCarlo"]
