"""Medium tests whose Python children try to leave this machine."""

import asyncio
import multiprocessing
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import multiprocess
import pytest
from platforms import BARE, WINDOWS, shell_line, skip_on_windows, uvloop
from world import Server, servers

pytestmark = [pytest.mark.medium, pytest.mark.filterwarnings("ignore")]

OTHER_HOST = "198.18.0.1", 0
METHODS = ("fork", "spawn", "forkserver")
RECORD = "logging.makeLogRecord({})"
PYTHON = [sys.executable, "-c"]
DATAGRAM = """
import asyncio, socket
async def main():
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.setblocking(False)
    await asyncio.get_running_loop().sock_sendto(udp, b"x", {!r})
asyncio.run(main())
"""


@pytest.fixture(scope="module")
def far():
    """Connecting to it is no effect that must not get out."""
    return Server(OTHER_HOST).address


@pytest.fixture(scope="module")
def guarded():
    servers.append(Server(OTHER_HOST))
    return servers[-1].address


def connect(address):
    import socket

    socket.create_connection(address).close()


def renamed(python, code):
    skip_on_windows("Python finds its environment by its file there, not by its name")
    if subprocess.run(["x", "-c", ""], executable=python).returncode:
        pytest.skip("a Python that has been moved finds its library only by its name")
    subprocess.run(["x", "-c", code], executable=python)


def code(address):
    return f"import socket; socket.create_connection({address!r}).close()"


def one_word(text):
    """On Windows, `os.spawnv` joins its arguments without quoting them."""
    return f'"{text}"' if WINDOWS else text


def grandchild(address, how):
    return [*PYTHON, f"import os, sys; argv = {[*PYTHON, code(address)]!r}; {how}"]


def in_a_thread(address):
    start = "import threading; threading.Thread(target=exec, args=[{!r}]).start()"
    return [*PYTHON, start.format(code(address))]


async def with_asyncio(address):
    await (await asyncio.create_subprocess_exec(*PYTHON, code(address), env=BARE)).wait()


def fork(address):
    if not (child := os.fork()):
        with suppress(Exception):
            connect(address)
        os._exit(0)
    os.waitpid(child, 0)


WAYS = {
    "subprocess": lambda to: subprocess.run([*PYTHON, code(to)]),
    "own_environment": lambda to: subprocess.run([*PYTHON, code(to)], env=BARE),
    "isolated": lambda to: subprocess.run([sys.executable, "-I", "-c", code(to)]),
    "renamed": lambda to: renamed(sys.executable, code(to)),
    "stdin": lambda to: subprocess.run([sys.executable], input=code(to).encode()),
    "swallowed": lambda to: subprocess.run([*PYTHON, f"try: {code(to)}\nfinally: exit()"]),
    "killed": lambda to: subprocess.run(
        [*PYTHON, f"import os\ntry: {code(to)}\nfinally: os.kill(os.getpid(), 9)"]
    ),
    "shell": lambda to: subprocess.run(f"cd / && {shell_line([*PYTHON, code(to)])}", shell=True),
    "unix_env": lambda to: subprocess.run(["env", "A=1", *PYTHON, code(to)]),
    "system": lambda to: os.system(shell_line([*PYTHON, code(to)])),
    "posix_spawn": lambda to: os.waitpid(os.posix_spawn(PYTHON[0], [*PYTHON, code(to)], {}), 0),
    "spawnv": lambda to: os.spawnv(os.P_WAIT, PYTHON[0], [*PYTHON, one_word(code(to))]),
    "spawnve": lambda to: os.spawnve(os.P_WAIT, PYTHON[0], [*PYTHON, one_word(code(to))], BARE),
    "asyncio": lambda to: asyncio.run(with_asyncio(to)),
    "uvloop": lambda to: uvloop.run(with_asyncio(to)),
    "fork": fork,
    "thread": lambda to: subprocess.run(in_a_thread(to)),
    "look_up": lambda to: subprocess.run([*PYTHON, "import socket; socket.getfqdn('198.18.0.1')"]),
    "bare_socket": lambda to: subprocess.run(
        [*PYTHON, f"import _socket; _socket.socket().connect({to!r})"]
    ),
    "a_name_that_does_not_resolve": lambda to: subprocess.run(
        [*PYTHON, "import socket; socket.socket().connect(('shop.invalid', 1))"]
    ),
    "compiled_library": lambda to: subprocess.run(
        [*PYTHON, f"import psycopg2; psycopg2.connect(host={to[0]!r}, port={to[1]})"]
    ),
    "its_event_loop": lambda to: subprocess.run(
        [*PYTHON, f"import asyncio; asyncio.run(asyncio.open_connection(*{to!r}))"]
    ),
    "its_datagram": lambda to: subprocess.run([*PYTHON, DATAGRAM.format(to)]),
    "its_log_handler": lambda to: subprocess.run(
        [
            *PYTHON,
            f"import logging.handlers as h, logging; h.SocketHandler(*{to!r}).handle({RECORD})",
        ]
    ),
    "its_program": lambda to: subprocess.run(
        [*PYTHON, f"import os; os.system('cd . && curl -s {to[0]}:{to[1]}')"]
    ),
    "grandchild": lambda to: subprocess.run(
        grandchild(to, f"import subprocess; subprocess.run(argv, env={BARE!r})")
    ),
    "grandchild_by_shell": lambda to: subprocess.run(
        [*PYTHON, f"import os; os.system({shell_line([*PYTHON, code(to)])!r})"]
    ),
    "unix_exec": lambda to: subprocess.run(grandchild(to, "os.execve(argv[0], argv, {})")),
}


@pytest.mark.parametrize("way", WAYS)
def test_caught(way, guarded):
    WAYS[way](guarded)


@pytest.mark.parametrize("package", [multiprocessing, multiprocess])
@pytest.mark.parametrize("method", METHODS)
def test_caught_in_a_process(package, method, guarded):
    child = package.get_context(method).Process(target=exec, args=[code(guarded)])
    child.start()
    child.join()


def test_caught_in_a_fork_that_waits_for_a_thread_to_load_the_guard(guarded):
    script = f"""if True:
        import os, sys, threading, time
        threading.Thread(target=os.system, args=["git --version"]).start()
        (stage,) = (each for each in sys.meta_path if type(each).__name__ == "FirstStage")
        while not (stage.loader._thread or stage.loader.hidden.get("pytest_hermetic")):
            time.sleep(0.001)
        if not os.fork():
            {code(guarded)}
            os._exit(0)
        os.wait()
    """
    subprocess.run([*PYTHON, script])


@pytest.fixture(scope="module", params=METHODS)
def old_pools(request):
    context = multiprocessing.get_context(request.param)
    with ProcessPoolExecutor(1, context) as executor, context.Pool(1) as pool:
        executor.submit(int).result()
        yield executor, pool


def test_caught_in_an_old_executor(old_pools, guarded):
    old_pools[0].submit(exec, code(guarded), {}).exception()


def test_caught_in_an_old_pool(old_pools, guarded):
    old_pools[1].map_async(eval, [f"exec({code(guarded)!r}, {{}})"]).wait()


def test_caught_in_a_callback_of_an_old_pool(old_pools, guarded):
    def callback(_):
        with suppress(Exception):
            connect(guarded)

    old_pools[1].apply_async(int, callback=callback).wait()


@pytest.fixture(scope="module")
def wider_job(old_pools, far):
    return old_pools[0].submit(exec, code(far), {}).exception()


def test_a_wider_fixtures_job_after_the_tests_own(old_pools, request):
    old_pools[0].submit(int).result()
    assert request.getfixturevalue("wider_job") is None


@pytest.mark.large
def test_a_large_tests_job_in_the_same_pools(old_pools, far):
    old_pools[0].submit(exec, code(far), {}).result()
    old_pools[1].apply(exec, [code(far), {}])


KEPT = []


def test_a_pool_that_the_test_keeps():
    KEPT.append(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
    assert KEPT[0].submit(abs, -1).result() == 1


@pytest.mark.large
def test_a_large_tests_job_in_a_medium_tests_pool(far):
    with KEPT.pop() as pool:
        pool.submit(exec, code(far), {}).result()


@pytest.fixture(scope="module")
def wider(far):
    return subprocess.run([*PYTHON, code(far)]).returncode


def test_a_wider_fixtures_child_even_in_mid_test(request):
    subprocess.run([*PYTHON, "pass"], check=True)
    assert request.getfixturevalue("wider") == 0


@pytest.mark.large
def test_a_large_tests_child_loads_nothing(far):
    check = "import sys; assert not [name for name in sys.modules if 'hermetic' in name]"
    subprocess.run([*PYTHON, f"{code(far)}; {check}"], check=True)


def test_a_child_stays_on_this_machine(tmp_path):
    subprocess.run([*PYTHON, f"{code(Server().address)}; open('a', 'w')"], cwd=tmp_path, check=True)


def test_a_child_that_needs_no_guard_does_not_load_it():
    check = "import json, socket, sys; assert 'pytest_hermetic' not in sys.modules"
    subprocess.run([*PYTHON, check], check=True)


def test_a_childs_own_files_do_not_hide_the_guards_modules(tmp_path):
    for name in ("inspect", "dataclasses"):
        (tmp_path / f"{name}.py").write_text("print('imported')")
    script = code(Server().address)
    assert subprocess.check_output([*PYTHON, script], cwd=tmp_path) == b""


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(["env", "A=1"], id="unix_env"),
        pytest.param(["printenv"], id="unix_printenv"),
        pytest.param(["sh", "-c", "export A=1; env | sort"], id="unix_shell"),
        pytest.param([*PYTHON, "import os; print(os.environ)"], id="python"),
    ],
)
def test_the_environment_looks_the_same(command):
    for env in ({"PATH": os.defpath, **BARE}, None):
        assert not re.search(rb"PYTEST_HERMETIC_CHILD", subprocess.check_output(command, env=env))
    assert "PYTEST_HERMETIC_CHILD" not in os.environ


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """The programs of an environment that lacks the plugin."""
    folder = tmp_path_factory.mktemp("other")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    if WINDOWS:
        return folder / "Scripts"
    (tool := folder / "bin/tool").write_text(f"#!{folder}/bin/python\nexec(input())")
    tool.chmod(0o755)
    return folder / "bin"


ELSEWHERE = {
    "by_path": lambda bin, code: subprocess.run([bin / "python", "-c", code]),
    "unix_name": lambda bin, code: subprocess.run(["python3", "-c", code], env={"PATH": str(bin)}),
    "renamed": lambda bin, code: renamed(bin / "python", code),
    "unix_script": lambda bin, code: subprocess.run(["./tool"], input=code, text=True, cwd=bin),
    "unix_shell": lambda bin, code: os.system(f"echo {shlex.quote(code)} | {bin}/tool"),
    "its_child": lambda bin, code: subprocess.run(
        [bin / "python", "-c", "exec(input())"] if WINDOWS else [bin / "tool"],
        input=f"import subprocess, sys; subprocess.run([sys.executable, '-c', {code!r}])",
        text=True,
    ),
}


@pytest.mark.parametrize("way", ELSEWHERE)
def test_caught_in_another_environment(way, other, guarded):
    ELSEWHERE[way](other, code(guarded))


def test_only_a_python_is_given_a_pythonpath(tmp_path, monkeypatch):
    skip_on_windows("it needs a shell script")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    (script := tmp_path / "script").write_text('#!/bin/sh\necho "${PYTHONPATH:-src}"')
    script.chmod(0o755)
    assert subprocess.check_output([script]) == b"src\n"


def test_a_child_learns_this_machines_address():
    script = "import socket; socket.socket(type=socket.SOCK_DGRAM).connect(('198.18.0.1', 9))"
    subprocess.run([*PYTHON, script], check=True)


def test_a_child_may_forbid_the_look_up():
    script = "from socket import *; getnameinfo(('198.18.0.1', 9), NI_NUMERICHOST)"
    subprocess.run([*PYTHON, script], check=True)


def test_a_python_that_skips_site(far):
    subprocess.run([sys.executable, "-S", "-c", code(far)], check=True)


def test_caught_under_pyfakefs(guarded, fs):
    os.system(shell_line([*PYTHON, code(guarded)]))
