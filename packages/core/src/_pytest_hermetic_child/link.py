"""The file that links a test to its child processes, with one JSON value on each line.

The file exists for as long as the test runs, so a child that outlives its test can tell, and stops
being guarded. Another user could then make a file of that name. So on Unix, the owner is checked
each time that it is opened. `Real` has the functions of `os`, out of the reach of a test's mocks.
"""

from _pytest_hermetic_child.real import Real

_OPEN_TO_OTHERS = 0o077
_CHUNK = 1 << 16


class LinkFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self._folder = path.rpartition(Real.separator)[0]
        self._position = 0

    @staticmethod
    def new_path(prefix: str) -> str:
        return f"{prefix}{Real.random(12).hex()}{Real.separator}link.json"

    def create(self, *lines: str) -> None:
        Real.mkdir(self._folder, 0o700)
        try:
            self._position = self._write(Real.creating, "\n".join(lines))
        except OSError:
            self.remove()
            raise

    def remove(self) -> None:
        try:  # noqa: SIM105
            Real.remove(self.path)
        except FileNotFoundError:
            pass
        Real.rmdir(self._folder)

    def exists(self) -> bool:
        try:
            Real.close(self._open(Real.reading))
        except OSError:
            return False
        return True

    def append(self, line: str) -> None:
        try:  # noqa: SIM105
            self._write(Real.appending, line)
        except OSError:
            pass  # The test has just ended.

    def new_lines(self) -> "list[str]":
        """Return the lines added since the last call, but not one that is half written."""
        descriptor = self._open(Real.reading)
        try:
            Real.seek(descriptor, self._position, 0)
            data = b"".join(iter(lambda: Real.read(descriptor, _CHUNK), b""))
        finally:
            Real.close(descriptor)
        self._position += data.rfind(b"\n") + 1
        return data.decode(errors="replace").split("\n")[:-1]

    def _write(self, flags: int, line: str) -> int:
        descriptor = self._open(flags)
        try:
            return Real.write(descriptor, line.encode() + b"\n")
        finally:
            Real.close(descriptor)

    def _open(self, flags: int) -> int:
        folder = Real.lstat(self._folder)
        descriptor = Real.open(self.path, flags | Real.safe_flags, 0o600)
        if Real.user is None:  # Windows has no user ids.
            return descriptor
        for found in folder, Real.fstat(descriptor):
            if found.st_uid != Real.user() or found.st_mode & _OPEN_TO_OTHERS:
                Real.close(descriptor)
                raise PermissionError(0, "it is not this user's alone", self.path)
        return descriptor
