"""Deciding which test, if any, is to blame for what was seen."""
