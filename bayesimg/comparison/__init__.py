"""Bands side by side, and their report. Internal."""
