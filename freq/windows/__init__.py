"""Slopes of one image on others, averaged over windows, under spatially correlated noise."""
