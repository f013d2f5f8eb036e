"""Finding the size of each test, from its markers or from the settings."""
