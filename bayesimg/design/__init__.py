"""Formulas, design matrices, and rows matched to images. Internal."""
