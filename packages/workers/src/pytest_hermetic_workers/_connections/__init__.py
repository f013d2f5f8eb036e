"""Keeps every connection on the worker's own data: `steps` sees it, and `rules` decides."""
