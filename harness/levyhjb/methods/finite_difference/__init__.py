"""Implicit finite differences, which share no discretisation with the probabilistic schemes."""
