"""Which size each test has."""
