"""The best control at each of many states, for one player or for two."""
