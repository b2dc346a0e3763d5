"""Readers and writers. Internal: import public names from `bayesimg`."""
