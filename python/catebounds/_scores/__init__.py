"""Gives each row a lower and an upper score. Only this package knows the kind of outcome."""

# A stored SharpCATE may hold these records, and opening it loads this package alone.
from catebounds._scores import censored as censored
