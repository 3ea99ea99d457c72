"""Readers of the files that users save."""
