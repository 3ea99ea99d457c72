"""What every layer shares: errors, results, the fields of a fit, seeds, and the system."""
