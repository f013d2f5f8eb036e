"""Settings, from wherever and however people write them."""
