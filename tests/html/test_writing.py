"""The flag, and the data that the page is made from."""

import json
import textwrap

import pytest

pytestmark = pytest.mark.medium

SLEEPS = "import time, pytest\n@pytest.mark.small\ndef test_it(): time.sleep(0.001)"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hermetic-html=.", "--hermetic-html: cannot write *: it is a folder."),
        ("--hermetic-html test_a.py", "it looks like a test file"),
        ("--hermetic-html=out --hermetic-report=out", "another report goes there"),
        ("--hermetic-html=out -p no:hermetic_html", "needs the html package*`html` extra"),
    ],
)
def test_a_page_that_cannot_be_written_stops_the_run_at_once(project, flags, message):
    project.write("test_a.py", SLEEPS)
    result = project.run(*flags.split())
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"*{message}*"])


@pytest.mark.everywhere
def test_the_page_is_written_in_off_mode_into_a_new_folder(project):
    project.write("test_a.py", SLEEPS)
    result = project.run("--hermetic=off", "--hermetic-html=new/page.html")
    result.stdout.fnmatch_lines(["Report written to *page.html"])
    assert "test_it" in (project.path / "new/page.html").read_text(encoding="utf-8")


def test_without_a_report_nothing_is_loaded_and_no_remedy_is_sought(project):
    project.write("test_a.py", SLEEPS)
    project.write(
        "conftest.py",
        """
        import sys
        asked = []
        def pytest_hermetic_remedies(error): asked.append(error)
        def pytest_unconfigure():
            print(asked, [name for name in sys.modules if name.startswith("pytest_hermetic_html.")])
        """,
    )
    assert project.run().outlines[-1] == "[] ['pytest_hermetic_html._plugin']"


def test_the_hook_gets_the_json_report_and_only_in_the_first_process(project):
    project.write("test_a.py", f"{SLEEPS}\ndef test_clean(): pass")
    project.write(
        "conftest.py",
        """
        import json, pytest
        @pytest.hookimpl(tryfirst=True)
        def pytest_hermetic_report_page(config, report):
            with open("asked", "a") as file: print(config.option.hermetic_html, file=file)
            return json.dumps(report)
        """,
    )
    result = project.report("--hermetic-suggest", "--hermetic-html=page")
    assert json.loads((project.path / "page").read_text()) == result.json
    assert (project.path / "asked").read_text().split() == ["page"]
    assert [each["function"] for each in result.tests["test_it"]["causes"]] == ["test_it"]
    assert result.tests["test_clean"]["causes"] == []


@pytest.mark.parametrize("mode", ["warn", "strict"])
def test_the_report_has_the_remedies_of_strict_modes_error(project, mode):
    project.write(
        "test_a.py",
        """
        import dotenv, pytest
        @pytest.fixture
        def settings(): dotenv.dotenv_values("/no/such/file")
        @pytest.mark.small
        def test_it(settings): pass
        """,
    )
    project.write("conftest.py", "def pytest_hermetic_remedies(): return ['Use our fake.']")
    found = project.report(f"--hermetic={mode}").tests["test_it"]["violations"][0]
    assert [found[key] for key in ("function", "fixture", "library")] == [
        "settings",
        "settings",
        "dotenv",
    ]
    assert "Use our fake." in found["remedies"]
    options = [f"E *{n}. {text}" for n, text in enumerate(found["remedies"], 1)]
    project.run("--hermetic=strict").stdout.fnmatch_lines(
        ["E *Options:", *options, "E *Documentation*"], consecutive=True
    )


def test_a_broken_adviser_changes_no_outcome_in_warn_mode(project):
    project.write("test_a.py", SLEEPS.replace("small", "small(timeout=0.0001)"))
    project.write("conftest.py", "def pytest_hermetic_remedies(): raise KeyError('oops')")
    result = project.report()
    result.assert_outcomes(passed=1)
    assert result.json["summary"]["violations"] == {"sleep": 1, "time": 1}
    assert "KeyError: 'oops'" in result.json["summary"]["notices"][0]


SECRETS = [
    'password = "hunter2"',
    'password: str = "hunter2"',
    'dict(host="db", password=b"hunter2")',
    'dict(api_key=f"hunter2{os.sep}")',
    'dict(auth=("me", "hunter2"))',
    '{}["API_TOKEN"] = "hunter2"',
    '{}.get("DB_PASSWORD", "hunter2")',
    '{"Authorization": "Basic hunter2"}',
    '"postgresql://me:hunter2@db/shop"',
    '["tool", "--password", "hunter2"]',
    '["redis-cli", "-a", "hunter2"]',
    '["mysql", "-phunter2"]',
    "pass  # token=hunter2",
    'secret = (\n    "a"\n    "b"\n    "hunter2"\n)',
    'token = """\na\nb\nhunter2\n"""',
    '"""-----BEGIN PRIVATE KEY-----\na\nhunter2\n"""',
]


def test_secrets_are_masked_in_source_and_in_ids(project):
    tests = "".join(
        f"def test_{n}():\n{textwrap.indent(code, '    ')}\n"
        f"    os.path.exists('/no/plain{n}.')\n\n\n"
        for n, code in enumerate(SECRETS)
    )
    project.write(
        "test_a.py",
        f"import os, pytest\npytestmark = pytest.mark.small\n{tests}"
        "@pytest.mark.parametrize('url', ['redis://me:hunter2@cache'])\ndef test_id(url): pass",
    )
    project.run("--hermetic-html=page.html").assert_outcomes(passed=len(SECRETS) + 1)
    page = (project.path / "page.html").read_text(encoding="utf-8")
    assert "hunter2" not in page
    assert "test_id[redis://me:***@cache]" in page
    assert r"dict(host=\"db\", password=\"***\")" in page
    assert all(f"os.path.exists('/no/plain{n}.')" in page for n in range(len(SECRETS)))


def test_source_in_another_encoding_or_gone_does_not_stop_the_page(project):
    (project.path / "test_a.py").write_bytes(f"# coding: latin-1\n{SLEEPS}  # é".encode("latin-1"))
    gone = project.write("test_b.py", SLEEPS)
    project.write("test_c.py", f"import os\ndef test_it(): os.remove({str(gone)!r})")
    assert project.run("--hermetic-html=page.html").ret == 0
    page = (project.path / "page.html").read_text(encoding="utf-8")
    assert r"# \u00e9" in page
    assert '["test_b.py:3",null]' in page
