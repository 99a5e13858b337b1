"""What can be read off a computed solution without solving again."""
