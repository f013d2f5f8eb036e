"""Choosing the files to search for settings.

pytest reads a single file, but a user may put our table in `pyproject.toml`, or in any file beside
pytest's. Parsing them all would slow every run, so a file is parsed only if it has our name in it.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from pytest_hermetic._settings.entries import SettingsError

_PYPROJECT = "pyproject.toml"
_NEIGHBOURS = ("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini", "tox.ini", "setup.cfg")
# A misspelt table must be found too. One slip in "hermetic" leaves one of the first three whole.
_SIGNS = (b"herm", b"etic", b"mtic", b"categories")
_REPOSITORIES = (".git", ".hg", ".jj")


def read_if_it_mentions_us(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
    except OSError as error:
        if path.name == _PYPROJECT:
            raise SettingsError(f"{path}: {error}") from None
        return None
    letters = data.replace(b"\0", b"").lower()  # In UTF-16, every other byte is a zero.
    return data if any(sign in letters for sign in _SIGNS) else None


def of_the_run(root: Path, ini: Path | None, *, chosen: bool) -> Iterator[Path]:
    """Yield the files that every run reads. `ini` is pytest's own, and `-c` may have chosen it."""
    if ini is None or ini.name != _PYPROJECT:
        yield from _nearest(root, _PYPROJECT)
    if ini is None:  # pytest passes over a file that has no section of its own
        yield from _nearest(root, *_NEIGHBOURS)
    elif os.path.isfile(ini):
        yield ini
        if not chosen:
            yield from _files(ini.parent, *_NEIGHBOURS)


def in_folder(folder: Path, *, only_pyproject: bool = False) -> list[Path]:
    return _files(folder, _PYPROJECT, *(() if only_pyproject else _NEIGHBOURS))


def upwards_in_repository(start: Path) -> Iterator[Path]:
    for folder in (start, *start.parents):
        yield folder
        if any(os.path.exists(os.path.join(folder, name)) for name in _REPOSITORIES):
            return


def _nearest(start: Path, *names: str) -> list[Path]:
    """Return the files of these names in the first folder that has any, going upwards."""
    for folder in (start, *start.parents):
        found = _files(folder, *names)
        if found:
            return found
    return []


def _files(folder: Path, *names: str) -> list[Path]:
    return [folder / name for name in names if os.path.isfile(os.path.join(folder, name))]
