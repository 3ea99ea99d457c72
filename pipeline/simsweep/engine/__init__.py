"""Run a study: find the work, send it out in batches, and write what comes back."""
