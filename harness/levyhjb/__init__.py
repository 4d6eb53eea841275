"""Fully nonlinear nonlocal PDEs by the probabilistic scheme of Fahim (2011)."""

from levyhjb import measures
from levyhjb.model.controls import Box, Finite, Interval
from levyhjb.model.errors import AccuracyError, InputError
from levyhjb.model.problem import Jumps, Problem

__all__ = [
    "AccuracyError",
    "Box",
    "Finite",
    "InputError",
    "Interval",
    "Jumps",
    "Problem",
    "measures",
]
