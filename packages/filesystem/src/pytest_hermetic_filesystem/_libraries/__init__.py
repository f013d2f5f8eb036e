"""Compiled libraries open files unseen by Python. Each module here probes some of them."""
