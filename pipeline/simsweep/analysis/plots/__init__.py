"""Plots of performance measures and of the estimates themselves."""
