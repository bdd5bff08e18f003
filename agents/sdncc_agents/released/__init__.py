"""Paths that only stored files name."""
