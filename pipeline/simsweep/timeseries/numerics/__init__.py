"""Numerical tools that know nothing of models: compilation, elementary functions, optimisers."""
