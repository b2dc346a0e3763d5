"""The lasso on wavelets. Internal."""
