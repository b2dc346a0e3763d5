"""Sampling and calibration. Internal: import public names from `bayesimg`."""
