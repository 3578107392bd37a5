"""Turns what users pass into validated arrays. Nothing below this layer sees a data frame."""
