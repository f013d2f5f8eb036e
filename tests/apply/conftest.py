from __future__ import annotations

# pytester forgets the modules that an inner run imports, and LibCST is slow to load.
import libcst.matchers
import libcst.metadata  # noqa: F401
import pytest

from apply.project import Project


@pytest.fixture
def project(pytester: pytest.Pytester, monkeypatch: pytest.MonkeyPatch) -> Project:
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    monkeypatch.delenv("PYTEST_PLUGINS")  # These runs share the outer run's process.
    pytester.makeini("[pytest]")
    return Project(pytester)
