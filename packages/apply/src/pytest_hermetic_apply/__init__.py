"""This package writes the size that each test needs into its source. It has no public names.

`_survey` and `_outcomes` watch the run. `_sites` finds the statements that could carry a marker,
`_planner` chooses among them, and `_rewrite` makes the edits. `_change` joins those three.
"""

__all__: list[str] = []
