"""A test's phases, and the outcome that its record gives it."""
