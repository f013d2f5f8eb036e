"""Each patch wraps its function once, however threads and imports interleave."""

import functools
import importlib
import sys
import threading

import pytest

from pytest_hermetic._probe.imports import ImportWatcher
from pytest_hermetic._probe.patches import Patch, Patches

pytestmark = pytest.mark.medium


class Library:
    """A module whose `connect` returns the names of the wrappers round it."""

    def __init__(self):
        self.imports = ImportWatcher(lambda: None)
        self.patches = Patches(self.imports)
        self.problems = []
        self.while_loading = lambda: None

    def load(self):
        return importlib.import_module("acme_driver")

    def hold(self, name, while_wrapping=lambda: None):
        def wrap(original):
            while_wrapping()
            return functools.wraps(original)(lambda: [name, *original()])

        self.patches.hold([Patch("acme_driver:connect", wrap, purpose=name)], self.lose)

    def lose(self, *problem):
        self.problems.append(problem)

    def release(self):
        self.patches.release(self.lose)


@pytest.fixture
def library(tmp_path, monkeypatch):
    source = "import sys\ndef connect(): return []\nsys.modules['acme_host'].while_loading()"
    (tmp_path / "acme_driver.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "acme_host", library := Library())
    yield library
    library.release()
    del sys.modules["acme_driver"]
    assert library.problems == []


def test_a_patch_does_not_replace_one_that_another_thread_makes(library):
    module = library.load()
    other = threading.Thread(target=library.hold, args=["redirect"])

    def let_it_overtake():
        other.start()
        other.join(0.2)

    library.hold("probe", let_it_overtake)
    other.join()
    assert module.connect() == ["redirect", "probe"]


def test_two_threads_that_make_one_patch_leave_one_wrapper_and_can_remove_it(library):
    """A C module is in `sys.modules` before Python marks it as loading, so both may find it."""
    module = library.load()
    other = threading.Thread(target=library.imports.loaded, args=["acme_driver", module])
    wrapped = []

    def let_it_overtake():
        wrapped.append(threading.current_thread())
        if other not in wrapped:
            other.start()
            other.join(0.2)

    library.hold("probe", let_it_overtake)
    other.join()
    assert wrapped == [threading.current_thread()]
    library.release()
    assert module.connect() == []


def test_patches_that_come_while_a_module_loads_wrap_it_once_each(library):
    library.hold("probe")
    library.while_loading = lambda: [library.hold(name) for name in ("redirect", "note")]
    assert library.load().connect() == ["note", "redirect", "probe"]


def test_a_patch_that_is_released_while_its_module_loads_is_not_made(library):
    library.while_loading = lambda: (library.hold("probe"), library.release())
    assert library.load().connect() == []


def test_a_reloaded_module_is_patched_again(library):
    library.hold("probe")
    library.hold("redirect")
    assert importlib.reload(library.load()).connect() == ["redirect", "probe"]
