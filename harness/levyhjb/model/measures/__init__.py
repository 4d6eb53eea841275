"""Lévy measures: their families, and the quadrature rules that each provides."""
