"""Setting a run up: finding its packages, reading its settings, and making the parts it needs."""
