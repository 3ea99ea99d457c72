"""Open a dataset of fits, select from it, and read it in blocks."""
