"""Compute a study in separate parts, as a job array does, and merge the parts into one store."""
