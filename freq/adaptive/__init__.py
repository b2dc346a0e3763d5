"""Multiscale adaptive regression. Internal."""
