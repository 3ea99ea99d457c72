"""Functions written in Python: in a file, in an installed module, or in a script or notebook."""
