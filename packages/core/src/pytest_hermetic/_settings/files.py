"""Which files may hold settings."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from pytest_hermetic._settings.entries import SettingsError

_PYPROJECT = "pyproject.toml"
_NEIGHBOURS = ("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini", "tox.ini", "setup.cfg")
# One slip of the finger in "hermetic" leaves one of the first three.
_SIGNS = (b"herm", b"etic", b"mtic", b"categories")
_REPOSITORIES = (".git", ".hg", ".jj")


def mentioning_us(paths: Iterable[Path]) -> Iterator[tuple[Path, bytes]]:
    """Yield the files that are worth parsing, each with its content."""
    for path in dict.fromkeys(paths):
        try:
            data = path.read_bytes()
        except OSError as error:
            if path.name == _PYPROJECT:
                raise SettingsError(f"{path}: {error}") from None
            continue
        if any(map(data.replace(b"\0", b"").lower().__contains__, _SIGNS)):
            yield path, data


def of_the_run(root: Path, ini: Path | None, *, chosen: bool) -> Iterator[Path]:
    """Yield the files that every run reads. `ini` is pytest's own, and `-c` may have chosen it."""
    upwards = (root, *root.parents)
    if ini is None or ini.name != _PYPROJECT:
        yield from next(filter(None, (_files(each, _PYPROJECT) for each in upwards)), ())
    if ini is None:  # pytest passes over a file that has no section of its own
        yield from next(filter(None, (_files(each, *_NEIGHBOURS) for each in upwards)), ())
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


def _files(folder: Path, *names: str) -> list[Path]:
    return [folder / name for name in names if os.path.isfile(os.path.join(folder, name))]
