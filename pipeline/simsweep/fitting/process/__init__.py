"""The fit process: a child process that computes batches of fits for its supervisor."""
