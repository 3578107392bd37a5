"""Censored times: how they are read, their hazards and their scores."""
