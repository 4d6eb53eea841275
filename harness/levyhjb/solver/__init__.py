"""From a problem to a number that can be trusted."""
