"""Where a program connects depends on its words, its variables and its configuration files.

A `Command` holds the first two, and reads the files from the real disk, even under pyfakefs.
"""

from pytest_hermetic_drivers._programs import RealSystem
from pytest_hermetic_drivers._programs.tokens import UNKNOWN

_LONGEST_FILE = 1 << 18
_KIND = 0o170000
_REGULAR = 0o100000


def _slashed(path: str) -> str:
    return path.replace("\\", "/") if RealSystem.windows else path


def _is_file(path: str) -> bool:
    """Opening anything else, such as a named pipe, could block or use up the program's input."""
    try:
        return RealSystem.stat(path).st_mode & _KIND == _REGULAR
    except (OSError, ValueError):
        return False


class Command:
    def __init__(self, words: list[str], env: dict[str, str], cwd: str) -> None:
        self.words = words
        self.env = env
        self.cwd = _slashed(cwd)

    @property
    def name(self) -> str:
        """Without its folder or version: `/usr/bin/pip3.12` is `pip`."""
        name = _slashed(self.words[0]).rpartition("/")[2]
        if RealSystem.windows:
            name = name.lower().removesuffix(".exe").removesuffix(".cmd")
        return name.rstrip("0123456789.") if name.startswith(("pip", "python", "pypy")) else name

    def running(self, words: list[str]) -> "Command":
        return Command(words, dict(self.env), self.cwd)

    def path(self, name: str) -> str:
        name = _slashed(name)
        if name.startswith("~/"):
            return _slashed(self.env.get("HOME", RealSystem.home)) + name[1:]
        return name if name.startswith("/") or name[1:3] == ":/" else f"{self.cwd}/{name}"

    def exists(self, name: str) -> bool:
        try:
            RealSystem.stat(self.path(name))
        except (OSError, ValueError):
            return False
        return True

    def read(self, name: str, limit: int = _LONGEST_FILE) -> str:
        path = self.path(name)
        if not _is_file(path):
            return ""
        try:
            with RealSystem.open(path) as file:
                return file.read(limit).decode(errors="replace")
        except OSError:
            return ""

    def lines(self, files: str) -> list[str]:
        """The lines, in lower case, of configuration files, less their comments.

        A name may start with `$VARIABLE`, or with `^/` for the working folder and all above it.
        It may end in `/*` and a suffix, for those files of a folder.
        """
        names: list[str] = []
        for name in files.split():
            first, slash, rest = name.partition("/")
            if first == "^":
                parts = self.cwd.split("/")
                names += ("/".join([*parts[: n + 1], rest]) for n in range(len(parts)))
            elif "/*" in name:
                folder, _, suffix = name.partition("/*")
                names += (f"{folder}/{e}" for e in self._listed(folder) if e.endswith(suffix))
            elif not first.startswith("$"):
                names.append(name)
            elif self.env.get(first[1:]):
                names.append(self.env[first[1:]] + slash + rest)
        lines = (line.strip() for name in names for line in self.read(name).lower().splitlines())
        return [line for line in lines if line and line[0] not in "#;"]

    def _listed(self, folder: str) -> list[str]:
        try:
            return RealSystem.listdir(self.path(folder))
        except OSError:
            return []

    def is_stand_in(self) -> bool:
        """Whether the test has put a script of its own in the program's place, or hidden it."""
        program = _slashed(self.words[0])
        search = self.env.get("PATH", RealSystem.path)
        if "/" not in program:
            if search == RealSystem.path:
                return False
            if UNKNOWN in search:
                return True
            found = (f"{folder or '.'}/{program}" for folder in search.split(RealSystem.separator))
            program = next((each for each in found if _is_file(self.path(each))), "")
            if not program:
                return not RealSystem.windows  # On Windows, its name may have an extension.
        folder = program.rpartition("/")[0]
        was_on_the_path = folder in RealSystem.path.split(RealSystem.separator)
        if was_on_the_path or self.exists(f"{folder}/../pyvenv.cfg"):
            return False
        return self.read(program, 2) == "#!" or not (RealSystem.windows or self.exists(program))
