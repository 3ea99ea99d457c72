"""From a dataset of fits to measures, tables, plots and a report."""
