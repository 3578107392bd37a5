"""The records that users get back, and how they print."""
