"""Names and text as tables, plots and the terminal show them."""
