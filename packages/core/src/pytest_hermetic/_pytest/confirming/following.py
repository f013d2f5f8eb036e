"""Following one round of confirming: a second pytest process that runs some tests again.

The round writes an answer to a file after each test. A test that passed in the first run may now
hang, so if no answer comes for too long, the round is stopped.
"""

import json
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from pytest_hermetic._pytest.confirming.exchange import ANSWERS, Answer
from pytest_hermetic._pytest.confirming.starter import OUTPUT


class Patience(NamedTuple):
    """The seconds after which a round is taken to hang."""

    for_a_test: float
    for_start_and_end: float


class Round:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._position = 0
        (folder / ANSWERS).touch()
        self.order: list[str] | None = None
        """The node ids that it has collected. None if it has not got so far."""
        self.answers: list[Answer] = []
        self._has_finished = False

    @property
    def running(self) -> str | None:
        """The test that has begun and not ended."""
        if self.order is None or self._has_finished:
            return None
        unanswered = self.order[len(self.answers) :]
        return unanswered[0] if unanswered else None

    def follow(
        self, process: "subprocess.Popen[bytes]", patience: Patience, show: Callable[[int], None]
    ) -> None:
        """Return when the process has ended. `show` gets the number of tests that have run."""
        last_news = time.monotonic()
        try:
            while process.poll() is None:
                time.sleep(0.02)
                if self._read():
                    last_news = time.monotonic()
                    show(len(self.answers))
                limit = patience.for_a_test if self.running else patience.for_start_and_end
                if time.monotonic() - last_news > limit:
                    return
            self._read()
            show(len(self.answers))
        finally:
            _stop(process, patience.for_a_test)

    def last_error(self) -> str:
        """Return the line of its output that best says why it ran no test."""
        output = (self._folder / OUTPUT).read_text("utf-8", "replace")
        lines = [line.strip("= ").removeprefix("INTERNALERROR> ") for line in output.splitlines()]
        errors = [line for line in lines if "Error" in line or "ERROR" in line]
        error = next(filter(None, reversed(errors or lines)), "")
        files = re.findall(r'File "(?:.*-packages.)?(.+)", line', output)
        return f"{error}, in {files[-1]}" if files else error

    def _read(self) -> bool:
        """Return whether there was anything new."""
        with (self._folder / ANSWERS).open("rb") as file:
            file.seek(self._position)
            *lines, _unfinished = file.read().split(b"\n")
        for line in lines:
            self._position += len(line) + 1
            answer = json.loads(line)
            if answer is None:
                self._has_finished = True
            elif self.order is None:
                self.order = answer
            else:
                self.answers.append(answer)
        return bool(lines)


def _stop(process: "subprocess.Popen[bytes]", seconds: float) -> None:
    """Interrupt it, so that its fixtures are torn down. Kill it only if that takes too long."""
    try:
        if sys.platform != "win32":  # There, Ctrl-C reaches it from the console.
            process.send_signal(signal.SIGINT)
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
        process.wait()
