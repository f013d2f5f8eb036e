"""Setting a run up: its packages, its flags and settings, and the parts that it needs."""
