"""Domains, images and meshes. Internal: import public names from `bayesimg`."""
