"""Find the functions that a spec names, send them to other processes, and notice when they change."""
