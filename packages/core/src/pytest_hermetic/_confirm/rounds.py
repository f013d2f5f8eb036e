"""Making cold starts until each suggestion has been confirmed, corrected or given up."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pytest_hermetic._confirm.findings import PLAN, Findings, Plan, Test
from pytest_hermetic._confirm.forks import Copy
from pytest_hermetic._confirm.fresh import OUTPUT, Fresh
from pytest_hermetic._confirm.in_use import InUse
from pytest_hermetic._confirm.older_data import OlderData
from pytest_hermetic._confirm.once import may_start_afresh
from pytest_hermetic._confirm.undo import Undo
from pytest_hermetic._model.text import counted, printable
from pytest_hermetic._report.results import Result, Results
from pytest_hermetic._report.suggestions import unconfirmed

Process = Copy | subprocess.Popen[bytes]

# Seconds, on top of a multiple of what the first run took for the same work.
_FOR_A_TEST, _FOR_A_START, _FOR_ALL = 10, 120, 60


class Rounds:
    """Without `fresh`, it confirms only as small, and only in the copy."""

    def __init__(
        self,
        results: Results,
        tests: Iterable[Result],
        copy: Copy | None,
        fresh: Fresh | None,
        write: Callable[[str], None],
    ) -> None:
        self._results, self._copy, self._fresh, self._write = results, copy, fresh, write
        self._may_fork = True
        self._exceeded = [*results.exceeded] if fresh else ["small"]
        self._waiting = {_plain(each.nodeid): each for each in tests if results.is_in_doubt(each)}

    def run(self, older: OlderData, run_began: float) -> None:
        if not (total := len(self._waiting)):
            return
        self._write(f"\nConfirming {counted(total, 'suggested size')} from a cold start...\n")
        if any(e.suggestion and e.suggestion["size"] == "medium" for e in self._waiting.values()):
            self._write("  Medium ones too: a test or a fixture did more than that size allows.\n")
        began, self._elapsed = time.monotonic(), time.time() - run_began
        one_run = sum(self._real(each.duration) for each in self._results)
        self._deadline = began + _FOR_ALL + 2 * max(one_run, self._elapsed)
        plan, reason = self._plan(), None
        try:
            with (
                self._folder(plan, older, run_began) as folder,
                (found := Findings(folder)).file,
            ):
                plan = found.plan
                self._confirm(folder, found)
        except OSError as error:
            reason = str(error)
        done = 0
        for nodeid, result in self._waiting.items():
            suggestion = plan["tests"][nodeid]["suggestion"]
            result.suggestion = unconfirmed(suggestion, "start", reason) if reason else suggestion
            done += "unconfirmed" not in result.suggestion
        self._write(f"{chr(13) * sys.stdout.isatty()}  {done:,} of {total:,}")
        self._write(f" in {time.monotonic() - began:.1f} s")

    def _real(self, seconds: float) -> float:
        """A wider fixture that freezes the clock puts pytest's durations out by years."""
        return seconds if 0 <= seconds <= self._elapsed else self._elapsed / len(self._results)

    def _plan(self) -> Plan:
        tests = {
            nodeid: Test(
                suggestion=each.suggestion,
                seconds=self._real(each.duration),
                xfails=each.outcome == "xfailed",
                fixtures=list(each.fixtures),
            )
            for nodeid, each in self._waiting.items()
            if each.suggestion
        }
        fixtures, charged = self._results.fixtures, [*self._results.charged]
        return Plan(tests=tests, fixtures=fixtures, exceeded=self._exceeded, charged=charged)

    @contextlib.contextmanager
    def _folder(self, plan: Plan, older: OlderData, run_began: float) -> Iterator[Path]:
        folder, undo = Path(tempfile.mkdtemp(prefix="hermetic-")).resolve(), None
        try:
            (folder / PLAN).write_text(json.dumps(plan), encoding="utf-8")
            older.hand_over(folder, in_use := InUse())
            undo = Undo(folder, older.listing, run_began, in_use)
            with _handling(("SIGTERM", "SIGHUP"), signal.default_int_handler):
                yield folder
        finally:
            with _handling(("SIGINT", "SIGTERM", "SIGHUP"), signal.SIG_IGN):
                self._results.notices.update(map(printable, undo.run()) if undo else ())
                _remove(folder, undo.kept if undo else set())

    def _confirm(self, folder: Path, found: Findings) -> None:
        reason, set_aside = ("cost", ""), None
        while not found.is_stopped and _any_may_start(found):
            before, copy = found.count, self._copy
            if not (copy and copy.start(folder)):
                copy = None
            if copy:
                is_orderly = self._follow(copy, found)
            elif self._fresh and may_start_afresh(self._results):
                is_orderly = self._follow(self._fresh.start(folder, self._may_fork), found)
            else:
                reason = "beginning", ", ".join(sorted(self._results.beginnings))
                if self._back_to_copy(set_aside, found, reason):
                    continue
                break
            culprit, found.running = found.running, ""
            if culprit and not found.is_running_cold:
                # A test that was stopped has left a lock held, say. So none may follow another.
                for nodeid in list(found.waiting):
                    found.add("warm", nodeid)
            elif self._may_fork and self._fresh and (culprit or (copy and not is_orderly)):
                # A library's own threads, or a plugin's connection, may not have survived a fork.
                set_aside = (copy, culprit) if copy and culprit else None
                self._copy, self._may_fork = None, False
            elif culprit and copy and not self._may_fork:  # It has gone back to the copy.
                if found.count == before:
                    break
                found.add("given up", culprit, reason)
            elif culprit:
                found.add("given up", culprit, ("died", ""))
            elif found.count == before and copy:
                self._copy = None  # What is left has failed in it.
            elif found.count == before:
                reason = "start", _last_error(folder / OUTPUT)
                if not self._back_to_copy(set_aside, found, reason):
                    break
        for nodeid in list(found.waiting):
            found.add("given up", nodeid, reason)

    def _back_to_copy(
        self, set_aside: tuple[Copy, str] | None, found: Findings, reason: tuple[str, str]
    ) -> bool:
        """With no fresh process to be had, give up only the test that the copy failed at."""
        if set_aside is None or set_aside[1] not in found.waiting:
            return False
        self._copy, culprit = set_aside
        found.add("given up", culprit, reason)
        return True

    def _follow(self, process: Process, found: Findings) -> bool:
        """Return whether it ended by itself, and in good order."""
        fixtures, total = 3 * min(self._results.slowest_fixtures, self._elapsed), len(self._waiting)
        for_a_test: float = _FOR_A_TEST
        otherwise = _FOR_A_TEST if isinstance(process, Copy) else _FOR_A_START
        if isinstance(process, Copy) and process.lacks_threads:  # A hang is likely.
            slowest = max(self._real(each.duration) for each in self._results)
            for_a_test = min(for_a_test, 1 + 2 * slowest)
        latest, since = (found.count, found.running), time.monotonic()
        try:
            while process.poll() is None:
                time.sleep(0.01)
                found.read()
                now, test = time.monotonic(), found.plan["tests"].get(found.running)
                patience = for_a_test + 10 * test["seconds"] if test else otherwise
                if latest != (latest := (found.count, found.running)):
                    since = now
                    if sys.stdout.isatty():
                        self._write(f"\r  {total - len(found.waiting):,} of {total:,}")
                elif now > since + patience + fixtures:
                    found.add("hung", detail=True)
                    return False
                if now > self._deadline and not found.is_stopped:
                    found.add("stop")
            return process.poll() == 0
        finally:
            _end(process, _FOR_A_TEST + fixtures)
            found.add("hung", detail=False)


@contextlib.contextmanager
def _handling(names: tuple[str, ...], handler: Any) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for number in filter(None, (getattr(signal, name, None) for name in names)):
            if (before := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                with contextlib.suppress(ValueError):  # This is not the main thread.
                    signal.signal(number, handler)
                    stack.callback(signal.signal, number, before)
        yield


def _remove(folder: Path, kept: set[Path]) -> None:
    for path in {*folder.iterdir()} - kept if kept else [folder]:
        shutil.rmtree(path, ignore_errors=True)
        with contextlib.suppress(OSError):
            path.unlink()


def _any_may_start(found: Findings) -> bool:
    spent = found.spent()
    return any(spent.isdisjoint(test["fixtures"]) for test in found.waiting.values())


def _end(process: Process, patience: float) -> None:
    """Give its fixtures time to end. Then end whatever it has started and left running."""
    try:
        if process.poll() is None:
            _signal(process, "SIGINT")
        _wait(process, patience)
    finally:
        _signal(process, "SIGKILL")
        _wait(process, patience)
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # Until they have gone, their files are in use.
                for _ in range(20):
                    os.killpg(process.pid, 0)
                    time.sleep(0.01)


def _wait(process: Process, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.01)


def _signal(process: Process, name: str) -> None:
    with contextlib.suppress(OSError):
        if sys.platform != "win32":
            os.killpg(process.pid, getattr(signal, name))
        elif name == "SIGKILL" and not isinstance(process, Copy):  # Ctrl-C reaches it by itself.
            process.kill()


def _last_error(output: Path) -> str:
    lines = [each.strip("= ") for each in output.read_text("utf-8", "replace").splitlines()]
    errors = [each for each in lines if "Error" in each or "ERROR" in each]
    error = next(filter(None, reversed(errors or lines)), "").removeprefix("INTERNALERROR> ")
    files = re.findall(r'File "(?:.*-packages.)?(.+)", line', "\n".join(lines))
    return f"{error}, in {files[-1]}" if files else error


def _plain(nodeid: str) -> str:
    """xdist's `--dist loadgroup` adds the name of a group."""
    start, _, group = nodeid.rpartition("@")
    return start if "::" in start and "]" not in group and "::" not in group else nodeid
