"""Figures and progress bars. Internal: import public names from `bayesimg`."""
