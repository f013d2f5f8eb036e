"""`--hermetic-explain TOPIC`, which prints a page of the manual.

An error must point to something that the user can open offline, so each package is installed with
its own pages. A third party's blocker that has no page is described from its class.
"""

import inspect
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import pytest

from pytest_hermetic._pytest.start.discovery import Packages
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._settings.entries import hint, normal


def explain(topic: str, packages: Packages) -> None:
    packages.new_blockers()
    found = [page for name in packages.import_names() for page in _pages(name)]
    pages = {normal(page.stem): page for page in found}
    name = {"time": "sizes"}.get(normal(topic), normal(topic))
    if name in pages:
        text = _read(pages[name])
    elif name in packages.blockers:
        text = "\n".join(_describe(packages.blockers[name]))
    else:
        choices = hint(topic, sorted({*(page.stem for page in found), *packages.blockers}))
        raise pytest.UsageError(f"--hermetic-explain: there is no page on '{topic}'. {choices}")
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def _pages(package: str) -> Iterator[Path]:
    spec = find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        yield from Path(folder, "manual").glob("*.md")


def _read(page: Path) -> str:
    text = page.read_text(encoding="utf-8")
    # In a clone these are links into docs/, which git on Windows checks out as a line of text.
    target = page.parent / text if text.startswith("../") and "\n" not in text else page
    return target.read_text(encoding="utf-8") if target.is_file() else text


def _describe(blocker: type[Rule]) -> Iterator[str]:
    yield f"# {blocker.name}\n"
    yield inspect.cleandoc(vars(blocker).get("__doc__") or f"It guards {blocker.error.kind}.")
    lists = {
        "What is exempt": [row.reason for row in blocker.exemptions],
        "How to mend it": [*blocker.error.remedies, "Give the test a bigger size."],
    }
    for title, items in lists.items():
        if items:
            yield f"\n## {title}\n"
            yield from (f"- {item}" for item in items)
