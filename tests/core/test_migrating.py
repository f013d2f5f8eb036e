"""What docs/migrating.md promises to a user of pytest-test-categories."""

import importlib
import json
import re
from pathlib import Path

import pytest

from pytest_hermetic import BlockerState, EnforcementMode, FakeTimer, TestSize
from pytest_hermetic_database import DatabasePatchingBlocker, FakeDatabaseBlocker
from pytest_hermetic_filesystem import FakeFilesystemBlocker, FilesystemPatchingBlocker
from pytest_hermetic_network import FakeNetworkBlocker, SocketPatchingNetworkBlocker
from pytest_hermetic_process import FakeProcessBlocker, SubprocessPatchingBlocker
from pytest_hermetic_sleep import FakeSleepBlocker, SleepPatchingBlocker
from support.runs import ROOT, outcomes, resources

pytestmark = pytest.mark.medium

SMALL, STRICT = TestSize.SMALL, EnforcementMode.STRICT
PAGE = (ROOT / "docs" / "migrating.md").read_text(encoding="utf-8")

# The public names of version 1.2.2, by module.
THEIRS = {
    "top level": """DistributionStats FakeTimer LargeTest MediumTest PluginState SmallTest
        TestPercentages TestSize TestSizeReport TestTimer TimerState TimingViolationError WallTimer
        XLargeTest pytest_addoption pytest_collection_finish pytest_collection_modifyitems
        pytest_configure pytest_runtest_makereport pytest_runtest_protocol
        pytest_terminal_summary""",
    "`.types`": """ConfigStatePort NetworkMode OutputWriterPort PluginState TestItemPort TestSize
        TestTimer TimerState TimingViolationError WarningSystemPort""",
    "`.exceptions`": """DatabaseViolationError FilesystemAccessViolationError SleepViolationError
        HermeticityViolationError NetworkAccessViolationError SubprocessViolationError""",
    "`.timing`": """LARGE_LIMIT MEDIUM_LIMIT SMALL_LIMIT TIME_LIMITS XLARGE_LIMIT TimeLimit validate
        PerformanceBaselineViolationError TimingViolationError get_limit validate_with_baseline""",
    "`.timers`": "FakeTimer WallTimer",
    "`.distribution.stats`": """DISTRIBUTION_TARGETS DistributionRange DistributionStats TestCounts
        ONE_HUNDRED_PERCENT TestPercentages""",
}
# Each fake, with its check, that call's arguments by keyword, and what `on_violation` adds to them.
FAKES = [
    (FakeNetworkBlocker, "check_connection_allowed", {"host": "a.invalid", "port": 1}, {}),
    (FakeFilesystemBlocker, "check_access_allowed", {"path": Path("a"), "operation": "read"}, {}),
    (FakeProcessBlocker, "check_spawn_allowed", {"command": "a", "args": ()}, {"method": "run"}),
    (
        FakeDatabaseBlocker,
        "check_connection_allowed",
        {"library": "sqlite3", "connection_string": ":memory:"},
        {},
    ),
    (FakeSleepBlocker, "check_sleep_allowed", {"function": "time.sleep", "duration": 1.0}, {}),
]
BLOCKERS = [
    *(fake for fake, *_ in FAKES),
    SocketPatchingNetworkBlocker,
    FilesystemPatchingBlocker,
    SubprocessPatchingBlocker,
    DatabasePatchingBlocker,
    SleepPatchingBlocker,
]
FILESYSTEM = [FakeFilesystemBlocker, FilesystemPatchingBlocker]


def import_rows():
    section = PAGE.partition("### Imports")[2].partition("\n#")[0]
    rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line[:2] == "| ")
    return [(modules, re.findall(r"`(\w+)`", names), home) for modules, names, home in rows]


@pytest.mark.small
@pytest.mark.parametrize("module", THEIRS)
def test_each_of_its_public_names_has_a_row(module):
    listed = {name for modules, names, _ in import_rows() if module in modules for name in names}
    assert set(THEIRS[module].split()) - listed == set()


@pytest.mark.small
def test_every_home_that_the_page_names_can_be_imported():
    homes = re.findall(r"`(pytest_hermetic\w*|pytest|warnings)\.(\w+)`", PAGE)
    for _, names, home in import_rows():
        if re.fullmatch(r"`\w+`", home):
            homes += [(home.strip("`"), name) for name in names]
    assert len(homes) > 40
    assert [each for each in homes if not hasattr(importlib.import_module(each[0]), each[1])] == []


@pytest.mark.small
def test_a_size_has_a_label_and_a_marker_name():
    assert [size.label for size in TestSize] == ["[SMALL]", "[MEDIUM]", "[LARGE]", "[XLARGE]"]
    assert [size.marker_name for size in TestSize] == ["small", "medium", "large", "xlarge"]


@pytest.mark.small
def test_a_restarted_timer_adds_up_until_it_is_reset():
    timer = FakeTimer()
    for _ in range(2):
        timer.start()
        timer.advance(2)
        timer.stop()
    assert timer.duration() == 4
    timer.reset()
    assert timer.duration() == 0


@pytest.mark.parametrize("cls", FILESYSTEM)
@pytest.mark.parametrize(
    ("args", "keywords"), [([frozenset()], {}), ([[]], {}), ([], {"allowed_paths": frozenset()})]
)
def test_the_filesystem_port_takes_an_empty_set_of_paths(cls, args, keywords):
    blocker = cls()
    blocker.activate(SMALL, STRICT, *args, **keywords)
    try:
        allowed = blocker.check_access_allowed(Path("a"), "read")
    finally:
        blocker.deactivate()
    assert (allowed, blocker.current_test_nodeid) == (False, "")


@pytest.mark.small
@pytest.mark.parametrize("cls", FILESYSTEM)
@pytest.mark.parametrize(
    ("args", "keywords"),
    [([frozenset({Path("a")})], {}), ([["a"]], {}), (["id"], {"allowed_paths": {Path("a")}})],
)
def test_the_filesystem_port_refuses_paths(cls, args, keywords):
    blocker = cls()
    with pytest.raises(TypeError, match="no allowed paths"):
        blocker.activate(SMALL, STRICT, *args, **keywords)
    assert blocker.state is BlockerState.INACTIVE


@pytest.mark.small
@pytest.mark.parametrize("cls", BLOCKERS)
@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("a.py::test_a", SMALL, STRICT), r"activate\(test_size, enforcement_mode, test_nodeid\)"),
        (("a.py::test_a", "small", "strict"), "out of order"),
        ((STRICT, SMALL), "out of order"),
        ((SMALL, STRICT, Path("a")), "test_nodeid must be a str"),
    ],
)
def test_a_call_of_another_shape_fails_at_once(cls, args, message):
    blocker = cls()
    with pytest.raises(TypeError, match=message):
        blocker.activate(*args)
    assert blocker.state is BlockerState.INACTIVE


@pytest.mark.small
@pytest.mark.parametrize("cls", BLOCKERS)
def test_a_constructor_refuses_the_old_fields_by_name(cls):
    with pytest.raises(TypeError, match="violation_callback"):
        cls(violation_callback=print)


@pytest.mark.small
@pytest.mark.parametrize(("cls", "check", "fields", "more"), FAKES)
def test_a_fake_takes_the_old_calls_by_keyword(cls, check, fields, more):
    fake = cls()
    fake.current_test_nodeid = "first"
    fake.activate(test_size=SMALL, enforcement_mode=STRICT)
    assert not getattr(fake, check)(**fields)
    fake.current_test_nodeid = "second"
    assert not getattr(fake, check)(*fields.values())
    assert [each.test_nodeid for each in fake.attempts] == ["first", "second"]
    with pytest.raises(cls.error) as caught:
        fake.on_violation(**fields, **more, test_nodeid="third")
    assert caught.value.test_nodeid == "third"
    fake.reset()
    assert fake.current_test_nodeid == ""


@pytest.mark.small
@pytest.mark.parametrize(("cls", "check", "fields", "more"), FAKES)
def test_an_error_is_not_made_from_its_fields(cls, check, fields, more):
    with pytest.raises(TypeError, match="positional arguments"):
        cls.error(SMALL, "id", *fields.values(), *more.values())


def write_test(project, body, marker="small"):
    text = f"import os, threading, time, pytest\n@pytest.mark.{marker}\ndef test_it(): {body}\n"
    project.write("test_a.py", text)


SUGGEST, OLD_STRICT = "--test-categories-suggest", "--test-categories-enforcement=strict"


@pytest.mark.parametrize(
    ("marker", "flags", "code"),
    [
        ("small", f"{SUGGEST} {OLD_STRICT}", 1),
        ("small", f"{SUGGEST} {OLD_STRICT} -p xdist.plugin -n1", 1),
        ("small", f"{SUGGEST} -o hermetic_filesystem_enforcement=strict", 1),
        ("small", f"{SUGGEST} {OLD_STRICT} -o hermetic_filesystem_enforcement=warn", 0),
        ("small", f"{SUGGEST} --test-categories-enforcement=warn", 0),
        ("small", f"--hermetic-suggest {OLD_STRICT}", 0),
        ("medium", f"{SUGGEST} {OLD_STRICT}", 0),
        ("filterwarnings('default')", f"{SUGGEST} {OLD_STRICT}", 0),
        ("medium", f"{SUGGEST} --test-categories-distribution-enforcement=strict", 1),
        ("medium", "--hermetic-suggest --test-categories-distribution-enforcement=strict", 0),
    ],
)
def test_its_suggest_flag_fails_the_run_that_strict_mode_would(project, marker, flags, code):
    write_test(project, "os.listdir()", marker)
    result = project.report(*flags.split())
    assert (result.ret, result.tests["test_it"]["suggested_size"]) == (code, "medium")


def test_its_suggest_flag_names_a_test_that_overran_its_timeout(project):
    write_test(project, "time.sleep(0.05)", "medium(timeout=0.01)")
    result = project.run(SUGGEST, OLD_STRICT, "--test-categories-suggest-output=old.json")
    assert result.ret == 1
    result.stdout.fnmatch_lines(["Strict mode fails the run*", "  test_a.py::test_it"])
    assert "suggestions" in json.loads((project.path / "old.json").read_text())


@pytest.mark.parametrize(
    ("name", "text", "flags", "advice"),
    [
        (
            "pytest.ini",
            "[pytest]\ntest_categories_small_time_limit = 2",
            "",
            "hermetic_time_limits",
        ),
        ("pytest.ini", "[pytest]\ntest_categories_allowed_paths = /a", "-Werror", "pyfakefs"),
        ("pytest.ini", "[pytest]\ntest_categories_enforcment = off", "", "mean 'enforcement'"),
        ("pytest.ini", "[pytest]\ntest_categories_network_x = 1", "-p xdist.plugin -n1", "Choices"),
        ("pytest.ini", "[pytest]", "-o test_categories_gone=1", "Choices"),
        ("pyproject.toml", "[tool.pytest.ini_options]\ntest_categories_gone = [1]", "", "Choices"),
        ("pyproject.toml", "[tool.pytest-test-categories]\nallowed_paths = []", "", "pyfakefs"),
    ],
)
def test_a_stale_key_warns_once_and_the_guard_stays_on(project, name, text, flags, advice):
    project.write(name, text)
    write_test(project, "os.listdir()")
    result = project.run(OLD_STRICT, *flags.split())
    result.assert_outcomes(failed=1, warnings=1)
    result.stdout.fnmatch_lines([f"*PytestConfigWarning: *has no effect. *{advice}*"])


def test_a_stale_key_stops_the_run_under_strict_config(project):
    project.write("pytest.ini", "[pytest]\ntest_categories_gone = 1")
    result = project.run("--strict-config")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*test_categories_gone: unknown key*"])


def test_categories_in_the_name_of_a_folder_excuses_no_key_of_ours(project):
    project.write("pytest.ini", "[pytest]\nhermetic_gone = 1")
    assert "test_categories_" in project.path.name
    assert project.run().ret == pytest.ExitCode.USAGE_ERROR


def test_the_thread_blocker_warns_of_a_thread_and_fails_nothing(project):
    write_test(project, "thread = threading.Thread(); thread.start(); thread.join()")
    assert resources(project.report().tests["test_it"]) == []
    example = ROOT / "docs" / "examples" / "thread-blocker" / "hermetic_threads.py"
    project.write("conftest.py", example.read_text(encoding="utf-8"))
    table = PAGE.partition("### Threads")[2].partition("```toml")[2].partition("```")[0]
    project.write("pyproject.toml", f'[tool.pytest-hermetic]\nenforcement = "strict"\n{table}')
    result = project.report()
    assert (result.ret, outcomes(result)) == (0, {"test_it": "passed"})
    result.stdout.fnmatch_lines(["*HermeticityWarning*", "*thread: start the thread*"])
