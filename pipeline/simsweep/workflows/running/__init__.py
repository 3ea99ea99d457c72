"""The steps of a run: plan against the store, try each function, compute, and record the fits."""
