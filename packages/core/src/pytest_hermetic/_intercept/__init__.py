"""Seeing what code does: the audit hook, wrappers, and patching a module as it loads."""
