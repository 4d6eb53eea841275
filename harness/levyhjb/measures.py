"""Lévy measures."""

from levyhjb.model.measures.families import (
    CGMY,
    NIG,
    Density,
    DoubleExponential,
    Normal,
    PointMasses,
    Stable,
    VarianceGamma,
)
from levyhjb.model.measures.multivariate import Independent, MultivariateNormal
from levyhjb.model.measures.polar import IsotropicStable, Subordinated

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
