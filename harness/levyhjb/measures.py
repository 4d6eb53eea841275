"""Lévy measures."""

from levyhjb.model.families import (
    CGMY,
    NIG,
    Density,
    DoubleExponential,
    Normal,
    PointMasses,
    Stable,
    VarianceGamma,
)

__all__ = [
    "CGMY",
    "NIG",
    "Density",
    "DoubleExponential",
    "Normal",
    "PointMasses",
    "Stable",
    "VarianceGamma",
]
