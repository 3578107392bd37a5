"""Whom to treat."""
