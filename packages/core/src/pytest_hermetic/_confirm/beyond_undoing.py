"""What a process that confirms may not do, since no copy of a file would undo it."""

import os
import re
import stat
from collections.abc import Callable
from pathlib import Path

from pytest_hermetic._confirm.older_data import OlderData

REFUSAL = "a second run may not"
_KEEPS_NOTHING = r"/dev/(null|zero|full|u?random|tty|ptmx|pts/.*)"


class BeyondUndoing:
    """Each check raises PermissionError, which stops the action."""

    def __init__(self, older: OlderData, is_own: Callable[[str], bool]) -> None:
        self._older, self._is_own = older, is_own

    def check_removal(self, path: str, found: os.stat_result) -> None:
        """A file that is put back is another one to a program that has it open, and to a link."""
        if self._is_own(path):
            return
        folder, name = os.path.split(path)
        real = os.path.join(os.path.realpath(folder), name)
        is_plain = stat.S_ISREG(found.st_mode) or stat.S_ISLNK(found.st_mode)
        is_alone = found.st_nlink == 1 and real not in self._older.in_use
        is_replaceable = stat.S_ISDIR(found.st_mode) or (is_plain and is_alone)
        if not (is_replaceable and self._older.may_be_removed(Path(real))):
            raise PermissionError(f"{REFUSAL} move or delete {path}")

    def check_write(self, path: str, found: os.stat_result) -> None:
        is_device = stat.S_ISCHR(found.st_mode) or stat.S_ISBLK(found.st_mode)
        if not (is_device or stat.S_ISFIFO(found.st_mode)) or self._is_own(path):
            return
        if not re.fullmatch(_KEEPS_NOTHING, path):
            raise PermissionError(f"{REFUSAL} write to {path}")

    def check_signal(self, pid: int, number: int, has_children: bool) -> None:
        is_older = not has_children or abs(pid) in self._older.processes
        if number and is_older and abs(pid) not in (0, os.getpid(), self._older.first_process):
            raise PermissionError(f"{REFUSAL} send a signal to the process {pid}")
