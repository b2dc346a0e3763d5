"""Robust thin-plate splines. Internal."""
