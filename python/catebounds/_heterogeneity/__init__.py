"""Who benefits: projections, rankings and budgets. Each is a weighted mean of the scores."""
