"""One module or folder for each question that a fit answers."""
