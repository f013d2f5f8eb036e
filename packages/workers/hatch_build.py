"""Puts this package's pages of the manual into its archives.

In a clone they are links into docs/. A source archive cannot hold those, and git on Windows checks
them out as a line of text.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Pages(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        if version == "editable" or (root / "PKG-INFO").exists():
            return
        for link in root.glob("src/*/manual/*.md"):
            page = root.parent.parent / "docs" / link.name
            build_data["force_include"][str(page)] = str(link.relative_to(root))
