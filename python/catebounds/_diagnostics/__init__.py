"""Judges a fit of either estimator: overlap, balance and the calibration of Gamma."""
