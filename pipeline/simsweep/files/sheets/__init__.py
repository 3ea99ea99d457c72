"""Read a table from a text, xlsx or Parquet file, however it was saved. `sheet.read_sheet` is the way in."""
