"""Writing a file so that a reader, or a crash, never finds half of it.

The data goes to a draft beside the file, which then takes the file's place in one step.
"""

import contextlib
import os
import stat
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    """Replace the file that `path` leads to, keeping its mode and, where allowed, its owner."""
    before = path.stat() if path.exists() else None
    if before is not None and not stat.S_ISREG(before.st_mode):
        path.write_bytes(data)  # a pipe or a device, such as /dev/stdout, must not be replaced
        return
    path = path.resolve()
    draft = _draft_beside(path)
    try:
        with draft.open("xb") as file:
            if before is not None:
                if hasattr(os, "chown"):
                    with contextlib.suppress(OSError):
                        os.chown(draft, before.st_uid, before.st_gid)
                draft.chmod(stat.S_IMODE(before.st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def prepare_to_write(path: Path) -> None:
    """Make the file's folder, and raise now the `OSError` that writing would raise later."""
    if path.is_dir():
        raise IsADirectoryError("it is a folder")
    if path.exists():
        if not os.access(path, os.W_OK):
            raise PermissionError("it is read-only")
        if not path.is_file():
            return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(path)
    draft.touch(exist_ok=False)
    draft.unlink()


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".hermetic-{os.urandom(6).hex()}.tmp")
