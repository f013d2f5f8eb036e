"""Everything that knows about pytest."""
