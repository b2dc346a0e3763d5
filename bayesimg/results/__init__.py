"""Fits, bands and comparisons. Internal: import public names from `bayesimg`."""
