"""Meshes, spaces, forms and trajectories, and the same discretisation on arrays."""
