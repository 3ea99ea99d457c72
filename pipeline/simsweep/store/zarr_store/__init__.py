"""The zarr store: where it is, its lock, its one writer and its readers. docs/store.md has the format."""
