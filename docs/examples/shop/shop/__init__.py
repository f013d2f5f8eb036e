"""A small shop, whose code reaches for the outside world in the usual ways."""
