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
from levyhjb.model.multivariate import Independent, MultivariateNormal
from levyhjb.model.polar import IsotropicStable, Subordinated

__all__ = [
    "CGMY",
    "NIG",
    "Density",
    "DoubleExponential",
    "Independent",
    "IsotropicStable",
    "MultivariateNormal",
    "Normal",
    "PointMasses",
    "Stable",
    "Subordinated",
    "VarianceGamma",
]
