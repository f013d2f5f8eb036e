"""Turning the results of a run into lines for the terminal, and into JSON."""
