"""Exhibits of the Monte Carlo engine: its accuracy, its error bar, its cost and its limits."""

from levyhjb.studies.montecarlo import accuracy, cost, honesty

EXHIBITS = {
    "montecarlo-cases": accuracy.cases,
    "montecarlo-dimension": accuracy.dimension,
    "montecarlo-paths": cost.paths,
    "montecarlo-estimators": cost.estimators,
    "montecarlo-coverage": honesty.coverage,
    "montecarlo-grid": honesty.agreement,
    "montecarlo-limits": honesty.limits,
}
