"""Points an unchanged application at the worker's databases, and resets them after each test."""
