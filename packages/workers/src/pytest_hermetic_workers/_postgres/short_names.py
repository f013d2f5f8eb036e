"""PostgreSQL on Windows cannot take every letter in a path, such as that of `C:\\Users\\José`.

Most drives also give each folder a short name in ASCII, such as `JOS~1`, which it can take.
"""

import sys
from pathlib import Path

from pytest_hermetic_workers._errors import ResourceError

_LONGEST_PATH = 32768


def for_programs(folder: Path) -> Path:
    """`initdb` writes its own path into SQL, without converting it to UTF-8."""
    return _spelt_in("ascii", folder, "Install PostgreSQL, or make the environment, in another.")


def for_data(folder: Path) -> Path:
    """For a letter outside the code page, PostgreSQL would use a folder of a similar name."""
    return _spelt_in("mbcs", folder, "Set TEMP to another.")


def _spelt_in(encoding: str, folder: Path, remedy: str) -> Path:
    if sys.platform == "win32" and not _fits(folder, encoding):
        import ctypes

        short = ctypes.create_unicode_buffer(str(folder), _LONGEST_PATH)
        ctypes.windll.kernel32.GetShortPathNameW(str(folder), short, _LONGEST_PATH)
        if not _fits(Path(short.value), encoding):
            raise ResourceError(
                f"it cannot use the folder {folder}, whose path has letters beyond ASCII. {remedy}"
            )
        return Path(short.value)
    return folder


def _fits(folder: Path, encoding: str) -> bool:
    return str(folder).encode(encoding, "replace").decode(encoding) == str(folder)
