"""What follows from a fit: policies, confidence bounds, calibration and diagnostics."""
