"""Example problems. Each `main` prints its results and returns a figure."""
