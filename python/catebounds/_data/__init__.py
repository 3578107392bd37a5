"""From any container to a checked `Study`, with its weights, clusters and folds."""
