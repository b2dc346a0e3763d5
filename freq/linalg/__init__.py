"""Factors, compiled kernels, bases with their penalties, and Newton's method. Internal."""
