"""Sparse penalised regression of one image a subject. Internal."""
