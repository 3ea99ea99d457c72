"""Benchmarks, and the literal formulas that they and the tests compare the package with."""
