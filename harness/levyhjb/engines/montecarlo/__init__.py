"""Expectations by regression on simulated states, for dimensions that no grid can reach."""

from levyhjb.engines.montecarlo.options import MonteCarlo

__all__ = ["MonteCarlo"]
