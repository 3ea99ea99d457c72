"""Fit one real series."""
