import json
import os
import re
import subprocess
import sys
from unittest.mock import ANY
from xml.etree import ElementTree

import jsonschema
import pydantic
import pytest

from pytest_hermetic._report.document import Report
from support.runs import ROOT, outcomes

pytestmark = pytest.mark.medium

SCHEMA = json.loads((ROOT / "docs" / "report.schema.json").read_text())
MIXED = """
    import os, time, pytest

    def helper():
        time.sleep(0.001)

    @pytest.mark.small
    @pytest.mark.parametrize("n", range(3))
    def test_offends(n):
        for _ in range(2):
            helper()

    @pytest.fixture
    def late():
        yield
        os.path.exists("/no/such/file")

    @pytest.mark.small
    def test_teardown(late): pass
    @pytest.mark.medium
    def test_fails(): assert False
    @pytest.mark.large
    @pytest.mark.skip
    def test_skipped(): pass
    @pytest.mark.xfail
    def test_unsized(): assert False
"""


@pytest.mark.skipif(pydantic.VERSION.startswith("2.7."), reason="it spells a constant differently")
@pytest.mark.everywhere
def test_the_published_schema_is_that_of_the_models():
    assert Report.model_json_schema() == SCHEMA


@pytest.mark.everywhere
def test_the_report_holds_each_test_and_its_violations(project):
    project.write("test_a.py", MIXED)
    result = project.report()
    jsonschema.validate(result.json, SCHEMA)
    detail = "sleep for 0.001 s with time.sleep"
    assert result.tests["test_offends[0]"]["violations"] == [
        {
            "resource": "sleep",
            "detail": detail,
            "location": "test_a.py:5",
            "phase": "call",
            "count": 2,
            "examples": [detail],
            "function": "helper",
            "fixture": "",
            "library": "",
            "remedies": [ANY, ANY, ANY],
        }
    ]
    assert result.tests["test_teardown"]["violations"][0]["phase"] == "teardown"
    assert result.tests["test_unsized"]["size"] is None
    assert result.json["summary"]["outcomes"] == {
        "failed": 1,
        "passed": 4,
        "skipped": 1,
        "xfailed": 1,
    }
    assert result.json["summary"]["violations"] == {"filesystem": 1, "sleep": 3}
    result.stdout.fnmatch_lines(
        [
            "*warnings summary*",
            "*HermeticityWarning*",
            "4 violations in 4 tests:",
            "  sleep       3 violations in 3 tests",
            "  3 tests  test_a.py:5 in helper",
        ]
    )


@pytest.fixture
def socket_worker(tmp_path_factory):
    """An execnet server on loopback, in a folder of its own that has no settings."""
    folder = tmp_path_factory.mktemp("elsewhere")
    script = (
        "import execnet.gateway_base as base, execnet.script.socketserver as server, socket\n"
        "listener = socket.create_server(('127.0.0.1', 0))\n"
        "print(listener.getsockname()[1], flush=True)\n"
        "server.execmodel = base.get_execmodel('thread')\n"
        "server.startserver(listener)"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        yield folder, int(server.stdout.readline())
        server.kill()


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_one_process_and_workers_give_equal_reports(project, socket_worker, mode):
    folder, port = socket_worker
    (folder / "test_a.py").write_text(project.write("test_a.py", MIXED).read_text())
    project.write("pyproject.toml", f'[tool.pytest-hermetic]\nenforcement = "{mode}"')
    seen = []
    for args in (
        [],
        ["-n2"],
        ["-d", "--tx", f"socket=127.0.0.1:{port}//chdir={folder.as_posix()}"],
    ):
        result = project.report(*args, plugins=["xdist"])
        tests = [test | {"duration": 0} for test in result.json["tests"]]
        text = re.search(r"(?s)= hermetic =.*Report written", result.stdout.str())[0]
        warnings = result.parseoutcomes().get("warnings", 0) > 0
        seen.append((result.ret, tests, result.json["summary"], text, warnings or mode == "strict"))
    assert seen[0][2]["violations"] == {"filesystem": 1, "sleep": 3}
    assert seen[0] == seen[1] == seen[2]


def test_a_crashed_worker_loses_only_its_running_test(project):
    project.write(
        "test_a.py",
        """
        import os, time, pytest
        pytestmark = pytest.mark.small
        def test_before(): time.sleep(0.001)
        def test_crash(): os._exit(1)
        def test_after(): time.sleep(0.001)
        """,
    )
    result = project.report("-n1", plugins=["xdist"])
    assert outcomes(result) == {
        "test_before": "passed",
        "test_crash": "failed",
        "test_after": "passed",
    }
    assert result.tests["test_crash"]["size"] == "small"
    assert result.json["summary"]["violations"] == {"sleep": 2}


def test_ctrl_c_leaves_a_report_and_no_guard(project):
    project.write(
        "test_a.py",
        """
        import pathlib, time, pytest
        pytestmark = pytest.mark.small

        @pytest.fixture
        def tidy():
            yield
            pathlib.Path("tidied").touch()

        def test_first(): pass
        def test_second(tidy): raise KeyboardInterrupt
        def test_third(): pass
        """,
    )
    result = project.report("--hermetic=strict")
    assert outcomes(result) == {"test_first": "passed", "test_second": "interrupted"}
    assert result.json["summary"]["interrupted"]
    assert (project.path / "tidied").exists()


def test_many_paths_and_places_make_a_short_record(project):
    places = "".join(f"    os.path.exists('/no/such/{n}')\n" for n in range(500))
    loop = "    for n in range(20_000): os.path.exists(f'/no/{n}/' + 'x' * 999)\n"
    project.write(
        "test_a.py", f"import os, pytest\n@pytest.mark.small\ndef test_it():\n{loop}{places}"
    )
    result = project.report("-o", "hermetic_time_limits=small=200")
    first, *others = result.tests["test_it"]["violations"]
    assert (first["count"], len(first["examples"]), len(first["detail"])) == (20_000, 3, 240)
    assert (len(others), sum(each["count"] for each in others)) == (20, 500)
    assert len(result.outlines) < 70


@pytest.mark.parametrize(
    "flags", ["--hermetic=strict", "--hermetic=strict -l", "--hermetic=warn -n1"]
)
def test_odd_text_stays_text_and_secrets_stay_secret(project, monkeypatch, flags):
    monkeypatch.setenv("WORD", "hunter2")
    project.write(
        "test_a.py",
        r"""
        import contextlib, os, subprocess, psycopg2, pytest
        pytestmark = pytest.mark.small
        WORD = os.environ["WORD"]
        TRUE = ["cmd", "/c", "rem"] if os.name == "nt" else ["true"]
        def test_path(): os.path.exists("/no/\x1b[31m<b>&\udcff\n]]>")
        def test_command(): subprocess.run([*TRUE, "--password", WORD, f"https://u:{WORD}@a"])
        def test_dsn():
            with contextlib.suppress(psycopg2.Error):
                psycopg2.connect(host="/no/such/folder", password=WORD)
        """,
    )
    result = project.report(*flags.split(), "--junitxml=junit.xml", "--color=no", plugins=["xdist"])
    xml = (project.path / "junit.xml").read_text()
    detail = "stat " + f"{project.path.anchor}no{os.sep}" + r"\x1b[31m<b>&\xff\n]]>"
    assert result.tests["test_path"]["violations"][0]["detail"] == detail
    case = ElementTree.fromstring(xml).find(".//testcase[@name='test_path']")
    assert [(each.get("name"), each.get("value")) for each in case.iter("property")] == [
        ("hermetic_size", "small"),
        ("hermetic_violation", f"filesystem: {detail} (test_a.py:6)"),
    ]
    for text in (result.stdout.str(), xml, json.dumps(result.json)):
        assert "***" in text
        assert "hunter2" not in text
        assert "\x1b" not in text


def test_the_one_line_form_of_a_failure_shows_no_secret(project, monkeypatch):
    monkeypatch.setenv("WORD", "hunter2")
    project.write(
        "test_a.py",
        """
        import os, time, pytest
        @pytest.mark.small
        def test_it():
            try: time.sleep(0.01)
            except Exception: raise OSError(f"failed: tool --password {os.environ['WORD']}")
        """,
    )
    result = project.run("--hermetic=strict", "--tb=line", "-vv", "--junitxml=junit.xml")
    for text in (result.stdout.str(), (project.path / "junit.xml").read_text()):
        assert "--password ***" in text
        assert "hunter2" not in text


def test_the_error_reads_as_documented_and_hides_the_plugins_frames(project):
    project.write("app.py", "import time\ndef wait():\n    time.sleep(2)")
    project.write("test_a.py", "import app, pytest\n@pytest.mark.small\ndef test_it(): app.wait()")
    result = project.run("--hermetic=strict", "--tb=short")
    result.stdout.fnmatch_lines(
        [
            "    time.sleep(2)",
            "E   *SleepViolationError: a small test tried to sleep for 2 s with time.sleep",
            "E     Test:      test_a.py::test_it (test_a.py:2)",
            "E     Category:  SMALL",
            "E     Violation: sleeping, from app.py:3 in wait",
            "E     Options:",
            "E       1. *",
            "E       2. *",
            "E       3. Mark the test @pytest.mark.medium*",
            "E     Documentation: pytest --hermetic-explain sleep",
        ],
        consecutive=True,
    )
    assert "pytest_hermetic/" not in result.stdout.str()


def test_the_reports_of_pytest_test_categories_keep_their_keys(project):
    project.write("test_a.py", MIXED)
    project.run("--test-size-report=json", "--test-size-report-file=old.json")
    old = json.loads((project.path / "old.json").read_text())
    assert list(old) == ["version", "timestamp", "summary", "tests"]
    assert old["summary"]["distribution"]["large"] == {"count": 1, "percentage": 16.67, "target": 4}
    assert old["summary"]["violations"] == {
        "timing": 0,
        "baseline": 0,
        "hermeticity": {
            "network": 0,
            "filesystem": 1,
            "process": 0,
            "database": 0,
            "sleep": 3,
            "total": 4,
        },
    }
    assert old["tests"][1] | {"duration": 0} == {
        "name": "test_a.py::test_offends[0]",
        "size": "small",
        "duration": 0,
        "status": "passed",
        "violations": ["hermeticity:sleep"],
    }
    project.run("--test-size-report=detailed").stdout.fnmatch_lines(
        ["  medium *failed *test_fails"]
    )
    project.run("--test-size-report=json").stdout.fnmatch_lines(['*"total_tests": 7*'])
