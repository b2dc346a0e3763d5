"""Statistics on arrays and sparse matrices: the engine under `bayesimg`.

It knows no files, meshes, plots or PyMC. All of it is internal and may change in any release.
"""
