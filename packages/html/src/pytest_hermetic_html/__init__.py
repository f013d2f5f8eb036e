"""This package shows the JSON report as one page. It has a flag, and no public names.

`_data` packs the report with the excerpts that `_sources` reads and `_masking` cleans. `_run` joins
that to the files in `assets`, whose script draws the page.
"""

__all__: list[str] = []
