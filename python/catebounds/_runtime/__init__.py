"""The compiled core, and the threads, progress and workers that run it."""
