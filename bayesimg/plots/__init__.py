"""Draws arrays on a domain. Internal."""
