"""Function spaces. Internal: import public names from `bayesimg`."""
