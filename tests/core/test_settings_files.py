"""A table is read or named, wherever it stands, and a value means what it says."""

import json

import pytest

pytestmark = pytest.mark.medium

TOML, INI = '\nenforcement = "strict"\n', "\nenforcement = strict\n"
NATIVE_TOML = pytest.version_tuple >= (9,)

CONFTEST = """
    import dataclasses, datetime, json, pytest
    from pytest_hermetic import Blocker, read_settings
    from pytest_hermetic._settings.schemas import PyramidTarget, TimeLimits
    from pytest_hermetic_network._port import NetworkSettings
    from pytest_hermetic_workers._settings import WorkersSettings

    @dataclasses.dataclass
    class Clock:
        max_drift: float = 0
        zones: frozenset[str] = frozenset()
        wait: datetime.timedelta | None = None
        offsets: dict[str, int] | None = None

    class WallClock(Blocker):
        name, Settings = "wall_clock", Clock

    def pytest_hermetic_blockers(): return [WallClock]

    def pytest_unconfigure(config):
        classes = dict(time_limits=TimeLimits, pyramid=PyramidTarget, network=NetworkSettings,
                       workers=WorkersSettings, wall_clock=Clock)
        try:
            found = {f"{name}.{key}": value for name, cls in classes.items()
                     for key, value in vars(read_settings(config, name, cls)).items()}
        except pytest.UsageError:
            return
        show = lambda value: sorted(value) if isinstance(value, frozenset) else str(value)
        (config.rootpath / "read.json").write_text(json.dumps(found, default=show))
"""


def run(project, name, text, *flags):
    project.write(name, text)
    return project.run(*flags, *(["-c", name] if name.startswith("ci") else []))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("pyproject.toml", f"[Tool.pytest-hermetic]{TOML}"),
        ("pyproject.toml", f"[pytest-hermetic]{TOML}"),
        ("pytest.toml", f"[pytest]\n[tool.pytest-hermetic]{TOML}"),
        (".pytest.toml", f"[hermetic]{TOML}"),
        ("ci/tests.toml", f"[tool.pytest-hermetic]{TOML}"),
        ("ci.ini", f"[pytest]\n[pytest-hermetic]{INI}"),
        ("pytest.ini", f"[hermetic]{INI}"),
        ("tox.ini", "[tox]\nenvlist = a\n  b\n[hermetic]\nhermetic: 'strict' ; why"),
        ("setup.cfg", f"\ufeff[tool:pytest-hermetic]{INI}"),
        *[("pyproject.toml", f"[tool.pytest.hermetic]{TOML}")] * NATIVE_TOML,
    ],
)
def test_a_table_that_is_beyond_doubt_ours_is_read(project, name, text):
    run(project, name, text).stdout.fnmatch_lines(["hermetic: strict*"])


@pytest.mark.parametrize(
    ("name", "title", "right"),
    [
        ("pyproject.toml", "tools.pytest-hermetic", "tool.pytest-hermetic"),
        ("pyproject.toml", "tool.pytest-hemetic", "tool.pytest-hermetic"),
        ("pyproject.toml", "tool.hermetic", "tool.pytest-hermetic"),
        ("pyproject.toml", "tool.pytest-hermetic-network", "tool.pytest-hermetic"),
        ("pyproject.toml", "project.pytest-hermetic", "tool.pytest-hermetic"),
        ("pytest.toml", "pytest-heremtic", "tool.pytest-hermetic"),
        ("pytest.ini", "hermtic", "pytest-hermetic"),
        ("setup.cfg", "tool:pytest-hemetic", "tool:pytest-hermetic"),
    ],
)
def test_a_misspelt_table_is_named_with_its_right_spelling(project, name, title, right):
    result = run(project, name, f"[{title}]{TOML}")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert f"{name}: [{title}] is not read. Write [{right}]." in result.stderr.str()


@pytest.mark.parametrize(
    ("name", "title"),
    [("pytest.ini", "tool:pytest"), ("pyproject.toml", "pytest"), ("tox.ini", "pytest")],
)
def test_an_ini_key_where_pytest_does_not_look_is_named(project, name, title):
    project.write("pytest.ini", "[pytest]")
    result = run(project, name, f'[{title}]\nhermetic = "strict"')
    assert f"{name}: [{title}] hermetic: pytest does not read it" in result.stderr.str()


def test_other_tools_tables_and_dependencies_are_left_alone(project):
    project.write(
        "pyproject.toml",
        """
        [dependency-groups]
        hermetic = ["pytest-hermetic"]
        [tool.poetry.group.dev.dependencies]
        pytest-hermetic = { version = "*", extras = ["all"] }
        [tool.uv.sources.pytest-hermetic]
        path = "."
        [tool.hermetic]
        network = false
        [tool.pytest-hermetic-db]
        url = "x"
        [tool.pytest-metrics]
        enforcement = "strict"
        """,
    )
    project.write("tox.ini", "[testenv:hermetic]\ndeps = pytest-hermetic\n[hermetic]\nx = 1")
    project.write("setup.cfg", "[mypy-pytest_hermetic.*]\nignore_missing_imports = true")
    project.run().stdout.fnmatch_lines(["hermetic: warn*"])


def test_a_project_without_settings_parses_no_file(project):
    project.write("pyproject.toml", "[tool.ruff]")
    project.write("tox.ini", "[tox]")
    project.write(
        "test_a.py",
        "import sys\ndef test_it(): assert 'pytest_hermetic._settings.tables' not in sys.modules",
    )
    project.run().assert_outcomes(passed=1)


@pytest.mark.fresh
def test_units_and_booleans_do_not_load_pydantic(project):
    project.write(
        "test_a.py", "import sys\ndef test_it(): assert 'pydantic_core' not in sys.modules"
    )
    text = "[hermetic]\ntime_limits = small=500ms\npyramid.small = 70%\nworkers.reset = False"
    run(project, "pytest.ini", text).assert_outcomes(passed=1)


LIMITS = {"time_limits.small": 0.5, "time_limits.medium": 60}
HOSTS = {"network.allowed_hosts": ["a.invalid", "b.invalid"]}


@pytest.mark.parametrize(
    ("name", "text", "flags", "meant"),
    [
        ("pytest.ini", "[pytest]\nhermetic_time_limits = small=0,5, medium=1min", "", LIMITS),
        ("pytest.ini", "[pytest]\nhermetic_time_limits = medium=60 ; small=0.5 ; why", "", LIMITS),
        ("pytest.ini", "[pytest]\nhermetic_time_limits = {small = 0.5, medium = 60}", "", LIMITS),
        ("tox.ini", "[hermetic.time_limits]\nsmall = 500 ms\nmedium = 60s # why", "", LIMITS),
        (
            "pyproject.toml",
            """
            [tool.pytest.ini_options]
            hermetic_time_limits = { small = "500ms", medium = 60 }
            hermetic_pyramid_small = 70
            hermetic_wall_clock_offsets = { CET = 1 }
            hermetic_workers_openfga_scopes = ["a", "b"]
            hermetic_workers_openfga_audience = "sh -c 'a ; b'"
            """,
            "",
            LIMITS
            | {
                "pyramid.small": 70,
                "workers.openfga_scopes": ["a", "b"],
                "wall_clock.offsets": {"CET": 1},
                "workers.openfga_audience": "sh -c 'a ; b'",
            },
        ),
        *[
            (
                "pytest.toml",
                "[pytest]\nhermetic_time_limits = { small = 0.5, medium = 60 }\n"
                'hermetic_network_allowed_hosts = ["a.invalid", "b.invalid"]',
                "",
                LIMITS | HOSTS,
            )
        ]
        * NATIVE_TOML,
        (
            "pyproject.toml",
            "[tool.pytest-hermetic.pyramid]\nsmall = 0.7\nmedium = 0.25\nlarge = 0.05",
            "",
            {"pyramid.small": 70, "pyramid.medium": 25, "pyramid.large": 5},
        ),
        (
            "pytest.ini",
            '[pytest]\nhermetic_network_allowed_hosts = "a.invalid", "b.invalid"',
            "--test-categories-small-target=70%",
            HOSTS | {"pyramid.small": 70},
        ),
        (
            "pytest.ini",
            "[pytest]\naddopts = --allow-network-hosts=a.invalid",
            "--allow-network-hosts=b.invalid --hermetic=off --hermetic=warn",
            HOSTS,
        ),
        (
            "pytest.ini",
            "[pytest]\nhermetic_wall_clock_enforcement = strict\n"
            "hermetic_wall_clock_max_drift = 0,5\nhermetic_wall_clock_zones = UTC, CET",
            "-o hermetic_wall_clock_wait=90s",
            {
                "wall_clock.max_drift": 0.5,
                "wall_clock.zones": ["CET", "UTC"],
                "wall_clock.wait": "0:01:30",
            },
        ),
    ],
)
def test_a_value_means_what_it_says(project, name, text, flags, meant):
    project.write("conftest.py", CONFTEST)
    assert run(project, name, text, *flags.split()).ret == pytest.ExitCode.NO_TESTS_COLLECTED
    read = json.loads((project.path / "read.json").read_text())
    assert {key: read[key] for key in meant} == meant


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("time_limits = small=1,500", "nothing between thousands"),
        ("time_limits = small=2 weeks", "ms, s, min and h"),
        ("time_limits = small=1, small=2", "disagrees"),
        ("pyramid_small = 0.8", "shares are in percent"),
        ("network_allowed_hosts = a.invalid ; b.invalid", "starts a comment"),
    ],
)
def test_a_value_that_could_mean_two_things_is_refused(project, line, message):
    result = run(project, "pytest.ini", f"[pytest]\nhermetic_{line}")
    result.stderr.fnmatch_lines([f"ERROR: *pytest.ini: hermetic_*{message}*"])
