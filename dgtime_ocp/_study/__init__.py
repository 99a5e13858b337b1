"""Mesh-refinement studies."""
