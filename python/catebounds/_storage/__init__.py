"""The pickle formats."""
