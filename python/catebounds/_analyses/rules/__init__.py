"""Whom to treat: each person's decision, a policy's gain, and short rules."""
