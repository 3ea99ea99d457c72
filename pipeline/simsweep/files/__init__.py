"""Read the files that users save (specs, tables, series and other tools' results), and write output files."""
