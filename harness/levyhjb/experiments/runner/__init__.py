"""Running the report's experiments in parallel, and keeping their results."""
