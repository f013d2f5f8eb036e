"""The names of the core's settings, with their ini keys, flags and defaults.

Every run needs these to declare its flags, even in off mode, so this module imports nothing else.
The names from pytest-test-categories, which work too, are at the end.
"""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """Gives a setting an ini key, and optionally a flag.

    The setting `network.allowed_hosts` gets the ini key `hermetic_network_allowed_hosts`.
    """

    key: str
    """`table.key`."""
    help: str
    flag: str | None = None
    protects: bool = False
    """Whether it keeps tests from the user's data. A folder that has it is not run without it."""

    @property
    def ini(self) -> str:
        return "hermetic" if self.key == "enforcement" else f"hermetic_{self.key.replace('.', '_')}"


BY_MARKER = "sizes_by_marker"
BY_FIXTURE = "sizes_by_fixture"
SIZE_TABLES = {
    "sizes": 'give each path one size, as in: "tests/unit" = "small".',
    BY_MARKER: 'give each marker one size, as in: django_db = "medium".',
    BY_FIXTURE: 'give each fixture one size, as in: tmp_path = "medium".',
}
"""The tables whose keys are the user's own names, each with what to say if it is malformed."""

CORE_OPTIONS = (
    Option("enforcement", "What a violation does: strict, warn (default) or off.", "--hermetic"),
    Option("guard", "What is charged to a test: call, test (default) or all."),
    Option("require_size", "Whether a test without a size is a violation (default: false)."),
    Option("sizes", "Sizes by folder or glob, as in: tests/unit=small, tests/api/**=medium."),
    Option(BY_MARKER, "Sizes by marker, as in: django_db=medium, e2e=large."),
    Option(BY_FIXTURE, "Sizes by fixture, as in: db=medium, tmp_path=medium."),
    Option("time.enforcement", "The mode for time limits alone."),
    Option("time_limits", "Seconds for each size, as in: small=0.5, medium=60."),
    Option(
        "pyramid.enforcement",
        "Hold the suite to its target shares: strict, warn or off (default).",
        "--hermetic-pyramid",
    ),
    Option("pyramid.small", "The target share of small tests, in percent (80)."),
    Option("pyramid.medium", "The target share of medium tests, in percent (15)."),
    Option("pyramid.large", "The target share of large and xlarge tests, in percent (5)."),
    Option("pyramid.tolerance", "The points by which a share may miss its target (5; large: 3)."),
)

DEFAULTS: dict[str, dict[str, Any]] = {
    "": {"guard": "test", "require_size": False},
    "time_limits": {"small": 1.0, "medium": 300.0, "large": 900.0, "xlarge": 900.0},
    "pyramid": {"small": 80.0, "medium": 15.0, "large": 5.0, "tolerance": None},
}

CONFIRM = "HERMETIC_CONFIRM"
"""The variable that gives the process which confirms suggestions the folder with its plan."""

APPLYING = ("apply", "check", "diff", "resize")
"""The flags that the apply package acts on."""

REPORT_FILES = ("hermetic_report", "hermetic_html", "hermetic_size_file")
"""The flags that name a file for a report, as pytest's options call them."""

TABLE = "pytest-hermetic"
ALIAS_TABLE = "pytest-test-categories"

ALIASES = {
    "enforcement": "enforcement",
    "distribution_enforcement": "pyramid.enforcement",
    "small_target": "pyramid.small",
    "medium_target": "pyramid.medium",
    "large_target": "pyramid.large",
    "tolerance": "pyramid.tolerance",
}
"""pytest-test-categories' names.

Each works as a key of `ALIAS_TABLE`, as the ini key `test_categories_NAME`, and as the flag
`--test-categories-NAME`.
"""

SUGGEST_AND_ENFORCE = "and enforce"
"""The value of `hermetic_suggest` after `--test-categories-suggest`, which strict mode can fail."""


def alias_ini(alias: str) -> str:
    return f"test_categories_{alias}"


def alias_flag(alias: str) -> str:
    return f"--{alias_ini(alias).replace('_', '-')}"
