"""Turning the records of a run into text and JSON."""
