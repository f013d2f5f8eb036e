"""With `protect = ["~"]`, no test may change the user's home folder, apart from some places.

Those are the temporary folders, the caches, the project and the Python environment. This module
finds them as the run begins, before a test can change the variables that name them.
"""

import os
import sys
from collections.abc import Sequence
from typing import TypedDict

from pytest_hermetic_filesystem._paths import RealOs, is_inside

_TEMPORARY_VARIABLES = ("TMPDIR", "TEMP", "TMP", "PYTEST_DEBUG_TEMPROOT")

temporary_folders = {"/tmp", "/var/tmp", "/dev/shm"}
"""The usual ones, and pytest's own once it has chosen that."""


def note_temporary_folder(folder: object, *_: object) -> None:
    """`--basetemp` can put pytest's folder anywhere, even inside the project."""
    temporary_folders.add(str(folder))


class Folders(TypedDict):
    """Each is absolute, with its links resolved."""

    home: str
    protected: list[str]
    temporary: list[str]
    caches: list[str]
    app_data: list[str]
    """On Windows, where applications keep their settings and their caches side by side."""
    left_out: list[str]
    """The temporary folders and the caches, the project, and the Python environment."""


def find_folders(protect: Sequence[str], of_the_run: Sequence[str]) -> Folders:
    """The first folder of the run is its root directory."""

    def real(path: str) -> str:
        expanded = os.path.expanduser(os.path.expandvars(path))
        if expanded.startswith(("~", "$")):
            raise ValueError(f"{path!r} in protect names a user or a variable that does not exist")
        return os.path.realpath(os.path.join(of_the_run[0], expanded))

    def named_by(variables: Sequence[str]) -> list[str]:
        return [os.path.realpath(os.environ[name]) for name in variables if os.environ.get(name)]

    home = os.path.realpath(os.path.expanduser("~"))
    # Not tempfile.gettempdir(), which would fix the folder before a conftest.py can choose one.
    temporary = [*named_by(_TEMPORARY_VARIABLES), os.path.realpath("/tmp")]
    usual_caches = [os.path.join(home, name) for name in (".cache", "Library/Caches")]
    caches = [*named_by(["XDG_CACHE_HOME"]), *map(os.path.realpath, usual_caches)]
    others = map(os.path.realpath, (*of_the_run, sys.prefix))
    return Folders(
        home=home,
        protected=[real(path) for path in protect],
        temporary=temporary,
        caches=caches,
        app_data=named_by(["LOCALAPPDATA"]),
        left_out=[*temporary, *caches, *others],
    )


def is_kept(path: str, folder: str, folders: Folders) -> bool:
    """Whether protecting `folder` protects the path: it is inside, and in no part left out."""
    parts = (each for each in folders["left_out"] if each != folder and is_inside(each, folder))
    if any(is_inside(path, part) for part in parts):
        return False
    if _is_an_applications_cache(path, folders) and not _is_an_applications_cache(folder, folders):
        return False
    return is_inside(path, folder)


def _is_an_applications_cache(path: str, folders: Folders) -> bool:
    """On Windows, only its name tells: `pip\\Cache`, `npm-cache`, `Acme\\shop\\Cache`."""
    for folder in folders["app_data"]:
        if is_inside(path, folder):
            names = path.removeprefix(folder).lower().split(RealOs.sep)
            return any(name.endswith("cache") for name in names)
    return False


def holds_downloads(path: str, folders: Folders) -> bool:
    """Whether it is in the user's cache folder, or in a cache in the temporary folder."""
    if any(is_inside(path, folder) for folder in folders["caches"]):
        return True
    if _is_an_applications_cache(path, folders):
        return True
    within = (path.removeprefix(each) for each in folders["temporary"] if is_inside(path, each))
    return any("cache" in rest.lstrip(RealOs.sep).partition(RealOs.sep)[0] for rest in within)
