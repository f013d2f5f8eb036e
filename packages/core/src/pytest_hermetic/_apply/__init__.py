"""Write the size that each test needs into its source.

``survey`` and ``outcomes`` watch the run. ``sites`` finds the statements that could carry a
marker, ``planner`` chooses among them, and ``rewrite`` makes the edits; ``change`` joins the three.
"""

from pytest_hermetic._apply.plugin import ApplyPlugin

__all__ = ["ApplyPlugin"]
