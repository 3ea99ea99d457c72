"""Keep one call of a user's function from changing what the next call sees."""
