"""The optimisers. Each improves an iterate and reports to a `Run`."""
