"""The choice of a method, the driver that refines it to a tolerance, and the solution."""
