"""The one way into a Python process that a run has started, and the way on to its own children.

Every such child loads this package as it starts. So it imports only what is built into Python or
loaded already, and its annotations are quoted. `pytest_hermetic` imports it, and never the reverse.

PYTEST_DONT_REWRITE: a child that runs pytest may have imported this already.
"""
