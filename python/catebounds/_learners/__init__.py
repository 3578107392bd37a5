"""The automatic learner, users' models, cross-fitting and propensities."""
