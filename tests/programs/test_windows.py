"""On Windows, a program gets its command as one line, with other rules for quoting."""

import sys

import pytest

from support import needs
from support.runs import outcomes, resources

pytestmark = [
    pytest.mark.large,
    pytest.mark.windows,
    pytest.mark.skipif(sys.platform != "win32", reason="needs Windows"),
]

CASES = """
    import asyncio, os, shutil, subprocess, pytest
    pytestmark = pytest.mark.medium

    async def with_asyncio(words):
        await (await asyncio.create_subprocess_exec(*words)).wait()

    WAYS = {
        "list": subprocess.call,
        "line": lambda words: subprocess.call(subprocess.list2cmdline(words)),
        "shell": lambda words: subprocess.call(subprocess.list2cmdline(words), shell=True),
        "list for a shell": lambda words: subprocess.call(words, shell=True),
        "system": lambda words: os.system(subprocess.list2cmdline(words)),
        "pipe": lambda words: os.system("echo | " + subprocess.list2cmdline(words) + " 2>nul"),
        "spawnv": lambda words: os.spawnv(os.P_WAIT, shutil.which("psql"), words[:-2]),
        "asyncio": lambda words: asyncio.run(with_asyncio(words)),
    }

    @pytest.mark.parametrize("way", WAYS)
    @pytest.mark.parametrize("host", ["198.18.0.1", "127.0.0.1"])
    def test_it(host, way):
        WAYS[way](["psql", "-w", "-h", host, "-p", "1", "-c", "SELECT count(*) FROM t"])
"""


def test_a_client_is_judged_however_it_starts(project):
    needs.program("psql")
    project.isolate_network()
    project.write("test_a.py", CASES)
    result = project.report("--hermetic=strict", "--tb=short")
    assert len(result.tests) == 16
    for name, test in result.tests.items():
        expected = (["network"], "failed") if "198.18" in name else ([], "passed")
        assert (resources(test), outcomes(result)[name]) == expected, name


def test_under_private_a_client_that_names_another_server_is_refused(project, monkeypatch):
    needs.program("psql")
    monkeypatch.setenv("THEIRS", "postgresql://me@127.0.0.1:1/shop")
    project.write("pyproject.toml", '[tool.pytest-hermetic.workers]\nprivate = ["postgres"]')
    project.write(
        "test_a.py",
        """
        import os, shutil, subprocess, pytest
        WORDS = ["psql", os.environ["THEIRS"]]

        @pytest.mark.parametrize("start", [
            lambda: subprocess.run(WORDS),
            lambda: subprocess.run('psql -c "DROP TABLE users" "%THEIRS%"', shell=True),
            lambda: os.system("echo DROP TABLE users | psql %THEIRS%"),
            lambda: os.spawnv(os.P_WAIT, shutil.which("psql"), WORDS),
        ])
        def test_refused(start):
            with pytest.raises(Exception, match="refused to start psql"):
                start()
        """,
    )
    project.run().assert_outcomes(passed=4)
