"""Finding the user's settings, wherever they stand, and checking them."""
