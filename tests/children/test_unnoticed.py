"""What a child prints in warn mode is what it prints with the plugin off."""

import glob
import json
import os
import sys

import pytest

pytestmark = pytest.mark.large

LEAVE = "import socket; socket.socket().connect_ex(('198.18.0.1', 1))"
STATE = "import os, sys; print(sorted(sys.modules), sys.path, os.environ.get('PYTHONPATH'))"
OWN_FILES = "[open(f'{name}.py', 'w').write('MINE = 1') for name in ('token', 'typing', 'json')]"
CHILDREN = {
    "nothing": STATE,
    "an HTTP client": f"import asyncio, urllib.request; {STATE}",
    "its own child": f"import subprocess; subprocess.run(['true'], env={{}}); {STATE}",
    "leaving": f"{LEAVE}; {STATE}",
    "leaving, then more": f"{LEAVE}; import inspect, ssl, threading; {LEAVE}; {STATE}",
    "a compiled library": f"import psycopg2; {STATE}",
    "a known program": f"import os; os.system('git --version'); {STATE}",
    "own files, later": f"{OWN_FILES}; {LEAVE}; from token import MINE; from typing import MINE",
    "own files, earlier": f"{OWN_FILES}; import token, json; {LEAVE}; from token import MINE",
    "own files and a thread": (
        f"{OWN_FILES}; import threading; threading.Thread(target=threading.Event().wait, "
        f"daemon=True).start(); {LEAVE}; from token import MINE"
    ),
    "an error on loopback": "import socket; socket.create_connection(('127.0.0.1', 1))",
    "an error elsewhere": "import socket; socket.create_connection(('198.18.0.1', 1))",
    "a missing program": "import subprocess; subprocess.run(['no-such-program'])",
    "an error in a job": (
        f"{LEAVE}; from concurrent.futures import *; ThreadPoolExecutor().submit(int, 'x').result()"
    ),
    "a wrapped builtin": (
        "import os, pickle; print(pickle.dumps(os.system), pickle.loads(pickle.dumps(os.execv)), "
        "type('A', (), {'run': os.system})().run('true'))"
    ),
    "a job's caller": (
        "import multiprocessing as m; print(m.Pool(1).apply(eval, "
        "['__import__(\"sys\")._getframe(1).f_code.co_name', {}]))"
    ),
    "a signal meanwhile": (
        "import signal, socket, time; signal.signal(signal.SIGALRM, lambda *_: 1 / 0)\n"
        f"try: signal.setitimer(0, 0.01); {LEAVE}; time.sleep(60)\n"
        f"except ZeroDivisionError: {LEAVE}; print('interrupted')"
    ),
    "a warning on import": "import eventlet",
}
if os.name == "nt":  # There ctypes imports threading, and so the guard's standard modules stay.
    CHILDREN["a compiled library"] = "import psycopg2, sys; print(sys.path)"
    del CHILDREN["a signal meanwhile"]  # It has no SIGALRM.
SUITE = """
    import json, os, subprocess, pytest

    @pytest.mark.medium
    @pytest.mark.parametrize("name", COMMANDS := {commands!r})
    def test_it(name, tmp_path):
        done = subprocess.run(COMMANDS[name], cwd=tmp_path, capture_output=True, text=True)
        with open("seen", "a") as file:
            print(json.dumps([name, [done.returncode, done.stdout, done.stderr]]), file=file)
"""


def compare(project, commands):
    """Return the names of those that warn mode accuses."""
    project.isolate_network()
    project.write("test_a.py", SUITE.format(commands=commands))
    seen = []
    for mode in ("off", "warn"):
        result = project.report(f"--hermetic={mode}")
        seen.append(dict(map(json.loads, (project.path / "seen").read_text().splitlines())))
        (project.path / "seen").unlink()
    assert seen[0].keys() == commands.keys()
    for name in commands:
        assert seen[1][name] == seen[0][name], name
    assert result.json["summary"]["notices"] == []
    return {name for name in commands if result.tests[f"test_it[{name}]"]["violations"]}


@pytest.mark.slow
def test_in_this_environment(project):
    commands = {name: [sys.executable, "-c", code] for name, code in CHILDREN.items()}
    assert compare(project, commands) == {name for name in CHILDREN if "198.18" in CHILDREN[name]}


def test_in_an_environment_that_has_its_own_sitecustomize_and_lacks_the_plugin(project):
    project.pytester.run(sys.executable, "-m", "venv", "--without-pip", "other")
    project.write("extra/sitecustomize.py", "print('customized')")
    python = str(project.path / "other" / ("Scripts" if os.name == "nt" else "bin") / "python")
    extra = project.path / "extra"
    commands = {"plain": [python, "-c", f"{LEAVE}; {STATE}"]}
    if os.name != "nt":
        commands["through env"] = ["env", "A=1", *commands["plain"]]
    project.write("conftest.py", f"import os; os.environ['PYTHONPATH'] = {str(extra)!r}")
    assert compare(project, commands) == {*commands}
    if os.name != "nt":  # There, a variable cannot be empty.
        project.write("conftest.py", "import os; os.environ['PYTHONPATH'] = ''")
        assert compare(project, commands) == {*commands}


@pytest.mark.not_on_windows("it needs an old Python from pyenv")
def test_in_a_python_that_is_too_old(project):
    root = os.environ.get("PYENV_ROOT", os.path.expanduser("~/.pyenv"))
    old = [each for v in ("2.7", "3.6", "3.10") for each in glob.glob(f"{root}/versions/{v}.*")]
    if not old:
        pytest.skip("needs an old Python from pyenv")
    code = f"{LEAVE}; import os, sys; print(sys.path, sorted(os.environ))"
    assert not compare(project, {each: [f"{each}/bin/python", "-c", code] for each in old})


def test_a_child_on_loopback_loads_no_guard(project):
    project.write(
        "child.py",
        """
        import http.server, subprocess, sys, threading, urllib.request
        server = http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        urllib.request.urlopen(f"http://localhost:{server.server_port}").read()
        subprocess.run([sys.executable, "-c", "pass"])
        (stage,) = (each for each in sys.meta_path if "hermetic" in repr(each))
        assert "pytest_hermetic" not in stage.loader.hidden
        """,
    )
    project.write(
        "test_a.py",
        """
        import subprocess, sys, pytest
        @pytest.mark.medium
        def test_it(): subprocess.run([sys.executable, "child.py"], check=True)
        """,
    )
    project.isolate_network()
    project.run("--hermetic=strict").assert_outcomes(passed=1)
