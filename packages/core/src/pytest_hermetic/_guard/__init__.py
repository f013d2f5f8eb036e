"""Applying the blockers' rules to a test, and keeping its record."""
