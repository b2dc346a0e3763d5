"""Concurrent wavelet regression. Internal."""
