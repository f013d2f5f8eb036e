"""Finding the user's settings, wherever they stand and however they are spelt, and checking
them.
"""
