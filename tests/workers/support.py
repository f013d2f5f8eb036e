import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen
from textwrap import dedent
from typing import IO

# For the top of an inner test file. `hold()` parks a test until the outer test lets it go.
PRELUDE = """
import os, pathlib, signal, time
import pytest

def hold(text=""):
    pathlib.Path("holding.new").write_text(text)
    os.replace("holding.new", "holding")
    deadline = time.monotonic() + 120
    while not os.path.exists("release") and time.monotonic() < deadline:
        time.sleep(0.02)

def die():
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

def die_with_the_supervisor():
    import psutil
    for child in psutil.Process().children():
        if "_supervisor" in child.cmdline()[-1]:
            child.kill()
    die()
"""


EXE = ".exe" if os.name == "nt" else ""
PASSWORD = "hunter2-and-a-long-tail"


@dataclass
class Run:
    process: Popen
    file: IO[str]

    def finish(self) -> tuple[int, str]:
        code = self.process.wait(240)
        self.file.seek(0)
        return code, self.file.read()

    def holding(self) -> str:
        while not Path("holding").exists():
            assert self.process.poll() is None, self.finish()[1]
            time.sleep(0.02)
        return Path("holding").read_text()

    def release(self) -> None:
        Path("release").touch()
        code, output = self.finish()
        assert code == 0, output

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def write_tests(project, source, name="test_inner"):
    return project.makepyfile(**{name: PRELUDE + dedent(source)})


def hide_modules(project, *names):
    project.makeconftest(f"import sys; sys.modules.update(dict.fromkeys({names!r}))")


def hide_installed_postgresql(project):
    """Call it after `hide_modules`. It is in time for the fixtures, and for a first connection."""
    with (project.path / "conftest.py").open("a") as file:
        file.write("\nfrom pytest_hermetic_workers._servers import programs")
        file.write("\nprograms.INSTALLED.clear()")


def configure(project, **settings):
    lines = (f"{key} = {json.dumps(value)}" for key, value in settings.items())
    project.makepyprojecttoml("\n".join(["[tool.pytest-hermetic.workers]", *lines]))


def made_databases(connection):
    query = """
        SELECT datname FROM pg_database
        WHERE pg_get_userbyid(datdba) = current_database() AND datname <> current_database()
    """
    return sorted(name for (name,) in connection.execute(query))


def assert_unharmed(developer):
    assert developer.execute("SELECT * FROM public.users").fetchall() == [(7, "mine")]
    tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
    assert developer.execute(tables).fetchall() == [("users",)]
    assert made_databases(developer) == schemas(developer) == []


def schemas(connection):
    query = "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'test_worker%' ORDER BY 1"
    return [name for (name,) in connection.execute(query)]
