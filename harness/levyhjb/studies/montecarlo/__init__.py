"""Exhibits of the Monte Carlo engine: its accuracy, its error bar, its cost and its limits."""

from levyhjb.studies.montecarlo.accuracy import cases, dimension
from levyhjb.studies.montecarlo.cost import estimators, paths
from levyhjb.studies.montecarlo.honesty import agreement, coverage, limits

EXHIBITS = {
    "montecarlo-cases": cases,
    "montecarlo-dimension": dimension,
    "montecarlo-paths": paths,
    "montecarlo-estimators": estimators,
    "montecarlo-coverage": coverage,
    "montecarlo-grid": agreement,
    "montecarlo-limits": limits,
}
