"""Running tests again from a cold start, to confirm the sizes that were suggested."""
