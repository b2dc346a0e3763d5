"""Distributions, priors and samplers. Internal."""
