"""What users call to check a solver: cases, orders of convergence, verdicts and grading."""
