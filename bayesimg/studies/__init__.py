"""The papers' designs. Internal: import public names from `bayesimg`."""
