"""Apply the measures to all the fits. The result is a summary, from which tables and plots are made."""

from simsweep._moved_names import finder_of_moved_names

__getattr__ = finder_of_moved_names(__name__)  # for pickles of a summary from release 1.1.0
