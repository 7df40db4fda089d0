"""The windows, the search over them, and the simulated maps."""
