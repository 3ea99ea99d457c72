"""The steps of a run: plan against the store, compute the pending fits, and record them."""
