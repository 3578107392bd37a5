"""Sharp, doubly robust bounds: scores for each row, and a smoother over them."""
