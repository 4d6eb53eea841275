"""Checking a solver, ours or yours. This module needs pandas, which solving does not."""

from levyhjb.studies.convergence import assert_converges, converge
from levyhjb.studies.grading import grade
from levyhjb.studies.study import Study

__all__ = ["Study", "assert_converges", "converge", "grade"]
