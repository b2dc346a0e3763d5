"""Tests in every pixel, for the models of one image a subject."""
