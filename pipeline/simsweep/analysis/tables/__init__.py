"""Tables of performance measures: text, CSV, Markdown and LaTeX."""
