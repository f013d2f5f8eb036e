import dataclasses
import enum
from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, BeforeValidator, PositiveFloat, TypeAdapter

from pytest_hermetic._settings.declared import plainly
from pytest_hermetic._settings.entries import Entry
from pytest_hermetic._settings.schemas import General, PyramidTarget, TimeLimits
from pytest_hermetic._settings.validation import fields_of, validated
from pytest_hermetic_network._port import NetworkSettings
from pytest_hermetic_workers._settings import WorkersSettings
from support.properties import quick
from support.runs import outcomes

pytestmark = pytest.mark.medium

OURS, THEIRS = "[tool.pytest-hermetic", "[tool.pytest-test-categories"


@pytest.fixture(autouse=True)
def offenders(project):
    project.write(
        "test_a.py",
        """
        import socket, time, pytest
        pytestmark = pytest.mark.small
        def test_network(): socket.create_server(("127.0.0.1", 0)).close()
        def test_sleep(): time.sleep(0.001)
        """,
    )


def configured(project, text):
    if text:
        project.write("pytest.ini" if text.startswith("[pytest]") else "pyproject.toml", text)
    return project


@pytest.mark.parametrize(
    ("text", "flags", "failing"),
    [
        ("", "", ""),
        (f'{OURS}]\nenforcement = "strict"', "", "network sleep"),
        ('[tool.Pytest_Hermetic]\n" Enforcement " = " STRICT "', "", "network sleep"),
        (f'{OURS}]\nenforcement = "strict"\n{OURS}.network]\nenforcement = "off"', "", "sleep"),
        (f'{OURS}]\nenforcement = "off"\n{OURS}.sleep]\nenforcement = "strict"', "", "sleep"),
        (f'{OURS}.network]\nenforcement = "strict"', "--hermetic=warn", ""),
        ("", "--hermetic=off --network-enforcement=strict", "network"),
        (f'{OURS}.network]\nSmall = "LocalHost "', "--hermetic=strict", "sleep"),
        (
            f'{OURS}.network]\nallowed-hosts = "a.invalid, 127.0.0.0/8"',
            "--hermetic=strict",
            "sleep",
        ),
        (
            f'{OURS}.network]\nallowed_hosts = ["127.0.0.1"]',
            "--hermetic=strict --allow-network-hosts=::1",
            "network sleep",
        ),
        (
            "[pytest]\nhermetic = strict\nhermetic_network_allowed_hosts =\n  ::1\n  127.0.0.1",
            "",
            "sleep",
        ),
        (
            "[pytest]\nhermetic_sleep_enforcement = strict\n"
            "hermetic_time_limits = small=30, medium = 60",
            "",
            "sleep",
        ),
        (
            '[tool.pytest.ini_options]\nhermetic_network_allowed_hosts = ["127.0.0.1"]',
            "--hermetic=strict",
            "sleep",
        ),
        (f'{OURS}]\nenforcement = "warn"', "-o hermetic=strict", "network sleep"),
        (f'{THEIRS}]\nenforcement = "strict"\n{THEIRS}.network]\nsmall = "allow"', "", "sleep"),
        (
            f'{THEIRS}]\nenforcement = "Strict"\n{OURS}]\nenforcement = "strict"',
            "",
            "network sleep",
        ),
        ('[pytest]\nHermetic-Sleep-Enforcement = "strict"  # why', "--strict-config", "sleep"),
        ("[pytest]\ntest_categories_enforcement = strict", "", "network sleep"),
        (
            "[pytest]\naddopts = --hermetic=off",
            "--test-categories-enforcement strict",
            "network sleep",
        ),
    ],
)
def test_settings_decide_what_fails(project, text, flags, failing):
    result = configured(project, text).report(*flags.split())
    failed = [name for name, outcome in outcomes(result).items() if outcome == "failed"]
    assert failed == [f"test_{name}" for name in failing.split()]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (
            f'{OURS}]\nenforcment = "strict"',
            "",
            "pyproject.toml*enforcment*Did you mean 'enforcement'",
        ),
        (
            f'{OURS}]\nenforcement = "strcit"',
            "",
            "pyproject.toml*enforcement*Did you mean 'strict'",
        ),
        (f'{OURS}]\nenforcement = "strcit"', "--hermetic=off", "Did you mean 'strict'"),
        (f'{OURS}]\nguard = "tests"', "", "guard*Did you mean 'test'"),
        (f'{OURS}.netwrok]\nsmall = "allow"', "", "netwrok*Did you mean 'network'"),
        (f"{OURS}.network]\nallow_hosts = []", "", "allow_hosts*Did you mean 'allowed_hosts'"),
        (f'{OURS}.network]\nsmall = "local"', "", "network.small*Did you mean 'localhost'"),
        (
            f'{OURS}.network]\nsmall = "block"\nallowed_hosts = ["a:80"]',
            "",
            "network.allowed_hosts: 'a:80'",
        ),
        (f'{OURS}]\nnetwork = "off"', "", "network: this must be a table"),
        (f"{OURS}]\ntime_limits = {{ small = -1 }}", "", "time_limits.small*greater than 0"),
        (f"{OURS}]\ntime_limits = {{ small = nan }}", "", "time_limits.small"),
        (f"{OURS}]\ntime_limits = {{ small = true }}", "", "time_limits.small: true is not valid"),
        (f"{OURS}]\ntime_limits = {{ smal = 1 }}", "", "Did you mean 'small'"),
        (
            f'{OURS}]\nenforcement = "off"\n{THEIRS}]\nenforcement = "warn"',
            "",
            "test-categories*disagrees*hermetic",
        ),
        ('[tool.pytest-hermitic]\nenforcement = "strict"', "", "is not read"),
        ("[pytest]\nhermetic_gaurd = all", "", "pytest.ini: hermetic_gaurd*mean 'guard'"),
        ("[pytest]\nhermetic = yes", "", "pytest.ini: hermetic: 'yes' is not valid"),
        (
            f'{OURS}.sleep]\nenforcement = "strict"',
            "-p no:hermetic_sleep",
            "no:hermetic_sleep*[[]sleep]",
        ),
        ("", "--hermetic=stric", "--hermetic: *Did you mean 'strict'"),
        ("", "--hermetic-report=test_a.py/report.json", "--hermetic-report: cannot write"),
        ("", "--hermetic-report test_a.py", "looks like a test file"),
        ("", "--hermetic-report=.", "it is a folder"),
    ],
)
def test_a_mistake_is_a_usage_error_before_any_test_runs(project, text, flags, message):
    result = configured(project, text).run(*flags.split())
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: *{message}*"])
    assert "Traceback" not in result.stderr.str()
    assert "passed" not in result.stdout.str()


def test_the_header_names_the_mode_and_the_active_blockers(project):
    configured(
        project, f'{OURS}.sleep]\nenforcement = "off"\n{OURS}.process]\nenforcement = "strict"'
    )
    header = "hermetic: warn; blockers: database, filesystem, network, process (strict), workers"
    project.run().stdout.fnmatch_lines([header])


def test_help_lists_the_flags(project):
    project.run("--help").stdout.fnmatch_lines(["*--hermetic=MODE*", "*--allow-network-hosts*"])


SCALARS = st.booleans() | st.integers(-2, 200) | st.floats(0, 200)
SCALARS |= st.sampled_from(["", "1", "0.5", "1e3", "call", "ALL", "block", "a,b", "8-9", "URL"])
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.just("A"), SCALARS)


@quick
@given(st.data())
@pytest.mark.parametrize(
    "cls", [General, TimeLimits, PyramidTarget, NetworkSettings, WorkersSettings]
)
def test_what_is_accepted_without_pydantic_is_what_pydantic_makes_of_it(cls, data):
    values = data.draw(st.dictionaries(st.sampled_from(fields_of(cls)), VALUES, max_size=1))
    if (plain := plainly(cls, values)) is not None:
        assert repr(vars(plain)) == repr(vars(TypeAdapter(cls).validate_python(values)))


class Colour(enum.Enum):
    DARK_RED = "dark_red"


@dataclasses.dataclass
class Spelt:
    colour: Colour = Colour.DARK_RED
    level: Literal[1, 2] = 1
    drift: PositiveFloat | None = None
    names: "list[str] | None" = None
    ports: tuple[int, ...] = ()


class WithItsOwnSpelling(BaseModel):
    names: Annotated[list[str], BeforeValidator(lambda text: text.split())] = []


@pytest.mark.parametrize(
    ("cls", "name", "written", "meant"),
    [
        (Spelt, "colour", "Dark-Red", Colour.DARK_RED),
        (Spelt, "level", "2", 2),
        (Spelt, "drift", "0,5", 0.5),
        (Spelt, "names", "a, b", ["a", "b"]),
        (Spelt, "names", ["a", 1], ["a", "1"]),
        (Spelt, "ports", "80, 443", (80, 443)),
        (WithItsOwnSpelling, "names", "a b", ["a", "b"]),
    ],
)
def test_a_value_is_read_as_the_type_of_its_field(cls, name, written, meant):
    settings = validated(cls, {name: Entry(f"mine.{name}", written, "a file")})
    assert getattr(settings, name) == meant
