"""The sampling design: weights, clusters and folds."""
