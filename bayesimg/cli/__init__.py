"""The command. Internal: import public names from `bayesimg`."""
