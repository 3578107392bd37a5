"""Runs the compiled core on validated arrays."""
