"""The user's statement of a problem, and its validation."""
