"""Critical values, sign flips and corrections for many tests. Internal."""
