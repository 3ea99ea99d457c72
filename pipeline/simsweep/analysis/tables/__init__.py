"""Tables of performance measures: text, CSV, Markdown, LaTeX and HTML."""
