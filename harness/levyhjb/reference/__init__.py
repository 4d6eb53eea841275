"""Implicit finite differences, which share the model and nothing else with the other solvers."""

from levyhjb.reference.solver import Result, finite_differences
from levyhjb.reference.switching import Regimes, switching_system

__all__ = ["Regimes", "Result", "finite_differences", "switching_system"]
