"""A thin plate on the ground: at a table of points or on a raster's grid, within a boundary."""
