"""Threads and children do known numbers of things at once, from a cold start."""

import os
import random
from collections import Counter

import pytest

pytestmark = pytest.mark.large

SEEDS = range(int(os.environ.get("STRESS_SEEDS", "2")))
THREADS, STEPS = 6, 8
ACTIONS = """
    import contextlib, os, socket, subprocess, sys, threading, time
    sys.setswitchinterval(1e-6)
    HERE, FAR = "127.0.0.1", "198.18.0.1"

    def connect(host):
        with socket.socket() as client: client.connect((host, 1))
    def psycopg2(host): __import__("psycopg2").connect(host=host, port=1)
    def psycopg(host): __import__("psycopg").connect(host=host, port=1)
    def program(host): subprocess.run(["curl", "-s", f"{host}:1"])
    def child(plans): subprocess.run([sys.executable, __file__, repr(plans)], check=True)
    def shell(plans): os.system(f'{sys.executable} {__file__} "{plans!r}"')
    def stat(_): os.stat(__file__)
    def sleep(_): time.sleep(1e-6)
    def nothing(_): time.sleep(0)

    def run(plans):
        gate = threading.Barrier(len(plans))
        def follow(plan):
            gate.wait()
            for name, argument in plan:
                with contextlib.suppress(Exception): globals()[name](argument)
        threads = [threading.Thread(target=follow, args=[plan]) for plan in plans]
        for step in threading.Thread.start, threading.Thread.join:
            for thread in threads: step(thread)

    if __name__ == "__main__": run(eval(sys.argv[1]))
"""
SUITE = """
    import pytest, actions
    @pytest.mark.medium
    def test_medium(): actions.run({medium!r})
    @pytest.mark.small
    def test_small(): actions.run({small!r})
"""
HOSTS = "127.0.0.1", "198.18.0.1"


def medium_plans(chance, threads, steps, *, with_children):
    def step():
        if with_children and chance.random() < 0.2:
            return chance.choice(["child", "shell"]), medium_plans(
                chance, 4, 3, with_children=False
            )
        return chance.choice(["connect", "psycopg", "psycopg2", "program"]), chance.choice(HOSTS)

    return [[step() for _ in range(steps)] for _ in range(threads)]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_record_is_exact(project, monkeypatch, tmp_path, seed, mode):
    chance = random.Random(f"{seed} {mode}")
    medium = medium_plans(chance, THREADS, STEPS, with_children=True)
    kinds = {"stat": "filesystem", "sleep": "sleep", "connect": "network", "nothing": None}
    small = [[(chance.choice([*kinds]), HOSTS[0]) for _ in range(200)] for _ in range(THREADS)]
    project.write("actions.py", ACTIONS)
    project.write("test_a.py", SUITE.format(medium=medium, small=small))
    project.isolate_network()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    result = project.report(f"--hermetic={mode}", "--tb=no", "-ohermetic_time_limits=small=100")
    found = {name: Counter() for name in result.tests}
    for name, test in result.tests.items():
        for violation in test["violations"]:
            found[name][violation["resource"]] += violation["count"]
    assert found == {
        "test_medium": {"network": repr(medium).count(HOSTS[1])},
        "test_small": Counter(kinds[name] for plan in small for name, _ in plan if kinds[name]),
    }
    assert result.json["summary"]["notices"] == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.fresh
@pytest.mark.parametrize("flag", ["--hermetic=off", "--hermetic=warn", "--hermetic-suggest"])
def test_a_daemon_thread_keeps_no_other_tests_objects_from_being_finalized(project, flag):
    project.write(
        "test_a.py",
        """
        import os, threading, pytest
        pytestmark = pytest.mark.medium
        class Scratch:
            def __del__(self, remove=os.remove): remove("scratch")
        def test_file(request):
            open("scratch", "w").close()
            request.node.scratch = Scratch()
        def test_thread(): threading.Thread(target=threading.Event().wait, daemon=True).start()
        """,
    )
    project.run(flag).assert_outcomes(passed=2)
    assert not (project.path / "scratch").exists()
