"""The formulas of the performance measures and of their Monte Carlo errors."""
