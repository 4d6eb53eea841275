"""Paths of the controlled state. They share no discretisation with the methods they check."""
