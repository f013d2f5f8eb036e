"""The words that every other layer uses: sizes, modes, actions, errors and records."""
