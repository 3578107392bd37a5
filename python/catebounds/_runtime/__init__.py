"""The compiled core, and the threads, warnings, limits and pickles around it."""
