import importlib
from pathlib import Path

import pytest

pytestmark = pytest.mark.large


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_compiled_drivers_get_their_verdicts(project, mode):
    pytest.importorskip("oracledb", reason="needs the native group")
    project.isolate_network()
    cases = Path(__file__).with_name("cases_database.py")
    assert project.wrong_verdicts(cases, "database", mode) == {}


@pytest.mark.parametrize(
    ("library", "argument"),
    [
        ("pyodbc", "Driver=x;Server=tcp:198.18.0.1,9;PWD={a;hunter2}"),
        ("oracledb", "u/hunter2@198.18.0.1:9/s"),
    ],
)
def test_a_report_names_the_server_and_not_the_password(project, library, argument):
    try:
        importlib.import_module(library)
    except ImportError as error:  # pyodbc may be there without the system's ODBC library
        pytest.skip(str(error))
    project.isolate_network()
    function = "connect_async" if library == "oracledb" else "connect"
    project.write("secret.py", f"TEXT = {argument!r}")
    project.write(
        "test_it.py",
        f"""
        import pytest, secret, {library}

        @pytest.mark.small
        def test_it():
            {library}.{function}(secret.TEXT)
        """,
    )
    violations = str(project.report("--hermetic=strict").tests["test_it"]["violations"])
    assert "198.18.0.1" in violations
    assert "hunter2" not in violations
