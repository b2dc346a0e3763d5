"""One file a model. Internal: import public names from `bayesimg`."""
