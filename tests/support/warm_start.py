"""Starting `python -m pytest` as a fork of a process that has imported pytest already.

That import is most of a short run. The fork gets the command's arguments, folder, environment and
output, and ends as any Python does. It has imported no driver, and none of the plugin.
"""

import contextlib
import gc
import importlib
import json
import os
import runpy
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

_SETTLED_BY_THE_FORK = {"PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"}
_ALSO_LOADED = """bdb execnet importlib_metadata pdb pydantic pydantic.fields pydantic.main
    pydantic.type_adapter pygments.formatters.terminal pygments.lexers.python tomllib"""
_EDITING = {"--hermetic-apply", "--hermetic-diff", "--hermetic-resize"}
_LIBCST = "libcst.matchers", "libcst.metadata"


def _read_at_start():
    names = (name for name in os.environ if name.startswith(("PYTHON", "LC_", "LANG", "COVERAGE")))
    return {name: os.environ[name] for name in names if name not in _SETTLED_BY_THE_FORK}


class WarmStart:
    def __enter__(self):
        self._variables, self._stack = _read_at_start(), contextlib.ExitStack()
        if sys.platform == "linux":
            self._usual, self._for_editing = self._serve(), self._serve(*_LIBCST)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _serve(self, *modules):
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            server = subprocess.Popen(
                [sys.executable, "-P", __file__, str(theirs.fileno()), *modules],
                env={name: v for name, v in os.environ.items() if name != "PYTHONPATH"},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        self._stack.callback(server.wait)
        return self._stack.enter_context(ours)

    def in_place_of(self, popen):
        """Return a `Pytester.popen` that leaves to the real one whatever a fork cannot do."""

        def start(command, *, stdout=None, stderr=None, **options):
            words = [os.fspath(word) for word in command]
            words[1:2] = ["-m", "pytest"] if words[1:2] == ["-mpytest"] else words[1:2]
            folders = [os.getcwd(), *filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep))]
            if (
                sys.platform != "linux"
                or words[:3] != [sys.executable, "-m", "pytest"]
                or not (hasattr(stdout, "fileno") and hasattr(stderr, "fileno"))
                or isinstance(options.get("stdin"), bytes)
                or _read_at_start() != self._variables
                or any(Path(each, "sitecustomize.py").exists() for each in folders)
            ):
                return popen(command, stdout=stdout, stderr=stderr, **options)
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
            order = json.dumps([words[3:], folders, environment]).encode()
            server = self._usual if _EDITING.isdisjoint(words) else self._for_editing
            socket.send_fds(server, [order], [stdout.fileno(), stderr.fileno()])
            return _Fork(server)

        return start


class _Fork:
    stdin = None

    def __init__(self, server):
        self._server, self.pid = server, int(server.recv(20))

    def wait(self, timeout=None):
        self._server.settimeout(timeout)
        try:
            return int(self._server.recv(20))
        except TimeoutError:
            raise subprocess.TimeoutExpired("pytest", timeout) from None
        finally:
            self._server.settimeout(None)

    def kill(self):
        os.kill(self.pid, 9)


def _load(*more):
    from _pytest.config import default_plugins

    for name in (*(f"_pytest.{each}" for each in default_plugins), *_ALSO_LOADED.split(), *more):
        with contextlib.suppress(ModuleNotFoundError):
            importlib.import_module(name)
    for name in sys.modules.keys() & {"importlib.metadata", "importlib_metadata"}:
        _remember_entry_points(sys.modules[name])
    gc.freeze()


def _remember_entry_points(metadata):
    """A run reads those of each installed package several times, which is a quarter of its work."""
    known = {each._path: each.entry_points for each in metadata.distributions()}
    read = metadata.PathDistribution.entry_points.fget
    metadata.PathDistribution.entry_points = property(
        lambda each: known[each._path] if each._path in known else read(each)
    )


def _wait_for_an_order(client):
    """It returns only in a fork."""
    while True:
        order, outputs, *_ = socket.recv_fds(client, 1 << 20, 2)
        if not order:
            sys.exit()
        if not (child := os.fork()):
            return json.loads(order), outputs
        for each in outputs:
            os.close(each)
        client.send(b"%d" % child)
        client.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


if __name__ == "__main__":
    _load(*sys.argv[2:])
    with socket.socket(fileno=int(sys.argv[1])) as client:
        (sys.argv[1:], folders, environment), outputs = _wait_for_an_order(client)
    for number, each in enumerate(outputs, 1):
        os.dup2(each, number)
        os.close(each)
    os.chdir(folders[0])
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0], tempfile.tempdir = folders, None
    sys.dont_write_bytecode = bool(environment.get("PYTHONDONTWRITEBYTECODE"))
    sys.pycache_prefix = environment.get("PYTHONPYCACHEPREFIX")
    runpy.run_module("pytest", run_name="__main__", alter_sys=True)
