"""A report of a fitted model, as a web page, Markdown or LaTeX."""
