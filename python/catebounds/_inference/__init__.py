"""Turns scores and row weights into estimates, standard errors, intervals and bands."""
