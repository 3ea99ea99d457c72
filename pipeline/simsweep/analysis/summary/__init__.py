"""Apply the measures to all the fits. The result is a summary, from which tables and plots are made."""
