import pytest

from support import needs
from support.browser import CHROMIUM, Browser


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        needs.lacking("`chromium` on PATH")
    with Browser(tmp_path_factory.mktemp("chromium")) as started:
        yield started


@pytest.fixture
def show(project, browser):
    """Run pytest on the project, and open its page. The page must meet no error."""

    def show(*args, plugins=(), **window):
        project.run("--hermetic-html=page.html", *args, plugins=plugins)
        return browser.open(project.path / "page.html", **window)

    yield show
    assert browser.problems() == []
