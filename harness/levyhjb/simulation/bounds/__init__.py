"""Bounds on the value from both sides, which hold however poor the fitted solution is."""
