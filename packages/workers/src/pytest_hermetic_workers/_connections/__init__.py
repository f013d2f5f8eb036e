"""The check at each connection: it goes to the worker's own data, or it is refused."""
