"""Apply must not edit a file that is installed, is read-only, or has changed since collection.

This module reads each file once, and keeps the reason for each one that it refuses.
"""

import os
import stat
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import libcst as cst

from pytest_hermetic import write_atomically
from pytest_hermetic_apply._facts import digest
from pytest_hermetic_apply._outline import Outline
from pytest_hermetic_apply._text import Text

_CHANGED = "changed during the run"
_INSTALLED = {"site-packages", "dist-packages"}


class LeftAlone(Exception):
    """A file will not be edited. The message completes a sentence about the file."""


@dataclass(frozen=True)
class Source:
    path: Path
    data: bytes
    outline: Outline


def overwrite(path: Path, old: bytes, new: bytes) -> None:
    try:
        # Planning a large project takes long enough for an editor to save in between.
        if path.read_bytes() != old:
            raise LeftAlone(_CHANGED)
        write_atomically(path, new)
    except OSError as error:
        raise LeftAlone(f"cannot be written ({error.strerror or error})") from error


class Sources:
    def __init__(self, root: Path, digests: Mapping[str, str], *, to_edit: bool = True) -> None:
        """If they are not `to_edit`, they may be read-only, as a checkout in CI can be."""
        self._to_edit = to_edit
        self.root = Path(os.path.realpath(root))
        self.refusals: dict[str, str] = {}
        self._digests = digests
        self._read: dict[str, Source] = {}

    def get(self, path: str) -> Source | None:
        if path not in self._read and path not in self.refusals:
            try:
                self._read[path] = self._load(path)
            except LeftAlone as refusal:
                self.refusals[path] = str(refusal)
        return None if path in self.refusals else self._read[path]

    def display(self, path: str | Path) -> str:
        path = Path(path)
        inside = path.is_relative_to(self.root)
        return path.relative_to(self.root).as_posix() if inside else str(path)

    def read(self, path: Path) -> bytes:
        """Read a file that may be edited."""
        if not path.is_relative_to(self.root):
            raise LeftAlone("lies outside the root directory")
        if _INSTALLED.intersection(path.relative_to(self.root).parts):
            raise LeftAlone("belongs to an installed package")
        try:
            data = path.read_bytes()
            mode = path.stat().st_mode
        except OSError as error:
            raise LeftAlone(f"cannot be read ({error.strerror})") from error
        # Replacing a file needs no permission on it, and the superuser needs none at all.
        has_mode = mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
        if self._to_edit and not (has_mode and os.access(path, os.W_OK)):
            raise LeftAlone("is read-only")
        return data

    def _load(self, name: str) -> Source:
        path = Path(name)
        data = self.read(path)
        if digest(data) != self._digests.get(name):
            raise LeftAlone(_CHANGED)
        try:
            return Source(path, data, Outline(Text(data)))
        except cst.ParserSyntaxError as error:
            raise LeftAlone(f"cannot be parsed (near line {error.raw_line})") from error
        except (cst.CSTValidationError, SyntaxError, ValueError, RecursionError) as error:
            raise LeftAlone(f"cannot be parsed ({error})") from error
