"""The estimators and the NumPy functions. They validate, and delegate."""
