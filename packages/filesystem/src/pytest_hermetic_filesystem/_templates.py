"""An application's templates are code, so loading one is exempt. A test's own template is not."""

import sys
from functools import lru_cache

from pytest_hermetic import Origin
from pytest_hermetic_filesystem import _packages
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._folders import temporary_folders
from pytest_hermetic_filesystem._paths import RealOs, exists, is_inside

# Only the loading: a tag or a filter that opens a file while the page renders is charged.
LOADERS = (
    "bottle:BaseTemplate.",
    "bottle:Jinja2Template.loader",
    "bottle:SimpleTemplate.code",
    "chameleon.loader:TemplateLoader.",
    "chameleon.template:BaseTemplateFile.mtime",
    "chameleon.template:BaseTemplateFile.read",
    "chevron.renderer:_get_partial",
    "django.template.loaders",
    "genshi.template.loader",
    "jinja2.loaders",
    "liquid.builtin.loaders",
    "mako.lookup",
    "mako.template:Template._compile_from_file",
    "pystache.loader",
    "pystache.locator",
    "tornado.template:Loader.",
)

_CONFIGURATION_FILES = ("pytest.ini", "pytest.toml", "tox.ini", "setup.cfg", "manage.py")


def is_applications(access: Access, origin: Origin) -> bool:
    if not access.only_looks:
        return False
    test_file = _packages.real(origin.test_file) if origin.test_file else ""
    return not (
        _is_temporary(access.real, test_file)
        or _is_in_a_test_folder(access.real)
        or _is_among_the_tests(access.real, RealOs.split(test_file)[0])
    )


def _is_temporary(path: str, test_file: str) -> bool:
    """A project that is itself checked out in a temporary folder keeps its templates."""
    chosen = getattr(sys.modules.get("tempfile"), "tempdir", None)
    for folder in (*temporary_folders, chosen, *map(RealOs.environ.get, ("TMPDIR", "TEMP"))):
        root = _packages.real(folder) if folder and type(folder) is str else ""
        if root and is_inside(path, root):
            top = path[len(root) :].lstrip(RealOs.sep).partition(RealOs.sep)[0]
            if not top or not is_inside(test_file, RealOs.join(root, top)):
                return True
    return False


@lru_cache(4096)
def _is_in_a_test_folder(path: str) -> bool:
    """The names of the folders above the project mean nothing."""
    parent, name = RealOs.split(path)
    if not name or _packages.is_project(path):
        return False
    if name in _packages.TEST_FOLDERS:
        return True
    return not _is_top(path) and _is_in_a_test_folder(parent)


def _is_among_the_tests(path: str, folder: str) -> bool:
    """A small project can keep its tests at the top, beside its one module and its templates."""
    if not folder or not is_inside(path, folder) or _is_top(folder):
        return False
    return _packages.holds_mostly_tests(folder)


@lru_cache(4096)
def _is_top(folder: str) -> bool:
    return _packages.is_project(folder) or any(exists(folder, n) for n in _CONFIGURATION_FILES)
