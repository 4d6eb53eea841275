"""Measuring solvers: cases, orders of convergence, verdicts and the paper's claims."""
