"""Gives each row a lower and an upper score. Only this package knows the kind of outcome."""
