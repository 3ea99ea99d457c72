"""Where fits are kept: the zarr store, a part's file, and the merging of both. See docs/store.md."""
