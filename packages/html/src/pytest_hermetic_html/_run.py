"""These hooks make the page: one file that holds its markup, style, script and data."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import pytest

from pytest_hermetic_html._data import packed
from pytest_hermetic_html._sources import Excerpts


class HtmlPlugin:
    def __init__(self, root: Path) -> None:
        self._project = root.name
        self._sources = Excerpts(root)

    @pytest.hookimpl(tryfirst=True)
    def pytest_hermetic_suggestions(self, sizes: Mapping[str, object]) -> None:
        """Apply may be about to add markers, which moves the lines that the report names."""
        for path in {nodeid.partition("::")[0] for nodeid in sizes}:
            self._sources.read(path)

    def pytest_hermetic_report_page(self, report: Mapping[str, Any]) -> str:
        return _page(packed(report, self._project, self._sources))


def _page(data: Mapping[str, object]) -> str:
    style = _asset("page.css")
    script = _asset("page.js")
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'"
    )
    # Without a "<", no text can end the script element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    template = Template(_asset("page.html"))
    return template.substitute(policy=policy, style=style, script=script, data=text)


def _asset(name: str) -> str:
    return (files("pytest_hermetic_html") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
