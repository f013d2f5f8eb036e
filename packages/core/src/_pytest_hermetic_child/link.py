"""The file that links a test to its child processes: one JSON value on each line.

It exists for as long as the test runs, so a child that outlives its test is let go. Anybody can
then make a file of that name, so its owner is checked each time that it is opened.
"""

import os

_FLAGS = sum(getattr(os, name, 0) for name in ("O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
_OPEN_TO_OTHERS = 0o077
_CHUNK = 1 << 16


class _Real:
    """Where pyfakefs and `mock.patch` don't reach."""

    open, read, write, seek, close = os.open, os.read, os.write, os.lseek, os.close
    mkdir, rmdir, remove, lstat, fstat = os.mkdir, os.rmdir, os.remove, os.lstat, os.fstat
    user, random, separator = getattr(os, "geteuid", None), os.urandom, os.sep
    reading, appending = os.O_RDONLY, os.O_WRONLY | os.O_APPEND
    creating = os.O_WRONLY | os.O_CREAT | os.O_EXCL


class LinkFile:
    def __init__(self, path: str) -> None:
        self.path, self._folder, self._position = path, path.rpartition(_Real.separator)[0], 0

    @staticmethod
    def new_path(prefix: str) -> str:
        return f"{prefix}{_Real.random(12).hex()}{_Real.separator}link.json"

    def create(self, *lines: str) -> None:
        _Real.mkdir(self._folder, 0o700)
        try:
            self._position = self._write(_Real.creating, "\n".join(lines))
        except OSError:
            self.remove()
            raise

    def remove(self) -> None:
        try:  # noqa: SIM105
            _Real.remove(self.path)
        except FileNotFoundError:
            pass
        _Real.rmdir(self._folder)

    def is_open(self) -> bool:
        try:
            _Real.close(self._open(_Real.reading))
        except OSError:
            return False
        return True

    def append(self, line: str) -> None:
        try:  # noqa: SIM105
            self._write(_Real.appending, line)
        except OSError:
            pass  # The test has just ended.

    def new_lines(self) -> "list[str]":
        """One that is half written is left for the next time."""
        descriptor = self._open(_Real.reading)
        try:
            _Real.seek(descriptor, self._position, 0)
            data = b"".join(iter(lambda: _Real.read(descriptor, _CHUNK), b""))
        finally:
            _Real.close(descriptor)
        self._position += data.rfind(b"\n") + 1
        return data.decode(errors="replace").split("\n")[:-1]

    def _write(self, flags: int, line: str) -> int:
        descriptor = self._open(flags)
        try:
            return _Real.write(descriptor, line.encode() + b"\n")
        finally:
            _Real.close(descriptor)

    def _open(self, flags: int) -> int:
        folder = _Real.lstat(self._folder)
        descriptor = _Real.open(self.path, flags | _FLAGS, 0o600)
        for found in (folder, _Real.fstat(descriptor)) if _Real.user else ():
            if found.st_uid != _Real.user() or found.st_mode & _OPEN_TO_OTHERS:  # type: ignore[misc]
                _Real.close(descriptor)
                raise PermissionError(0, "it is not this user's alone", self.path)
        return descriptor
