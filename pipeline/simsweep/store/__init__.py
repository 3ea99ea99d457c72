"""The zarr store: its layout, its one writer and its readers. docs/store.md describes the format."""
