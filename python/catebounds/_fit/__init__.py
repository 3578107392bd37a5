"""Learns what the bounds need: propensities, bandwidths and outcome models."""
