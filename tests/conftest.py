import pytest

from support.runs import Project

collect_ignore = ["support"]


@pytest.fixture
def project(pytester, monkeypatch):
    """An empty project, whose pytest runs load only the plugins that a test names."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    return Project(pytester)
