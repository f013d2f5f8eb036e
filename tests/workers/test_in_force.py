"""`private` is in force, or the run stops before the developer's data can be reached."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support import needs
from workers.support import configure

pytestmark = pytest.mark.medium

PRIVATE = '[tool.pytest-hermetic.workers]\nprivate = ["redis"]\n'
FLUSH = "import os, redis\nredis.from_url(os.environ['DEVELOPERS_REDIS']).flushall()\n"
PASSES = "def test_it(): pass"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_package_without_a_table_takes_that_of_the_project_above(machine):
    write(
        {
            "pyproject.toml": '[tool.pytest-hermetic]\nsizes = { "service/tests" = "medium" }\n'
            '[tool.pytest-hermetic.workers]\nprivate = ["postgres", "redis"]\n'
            'migrate = "python up.py"',
            "up.py": "import psycopg\n"
            "psycopg.connect(autocommit=True).execute('CREATE TABLE t ()')",
            "service/pyproject.toml": "[project]\ndependencies = ['pytest-hermetic']",
            "service/tests/test_it.py": f"{FLUSH}import psycopg\n"
            "def test_it(): psycopg.connect().execute('TABLE t')",
        }
    )
    result = machine.runpytest_subprocess("service", "-m", "medium")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["hermetic: private servers: postgres, redis", "rootdir: *service"])


def test_a_packages_own_table_keeps_the_protection_of_the_project_above(machine):
    write({"pyproject.toml": f"[tool.pytest-hermetic]\nrequire_size = true\n{PRIVATE}"})
    write({"own/pyproject.toml": '[tool.pytest-hermetic]\nenforcement = "strict"'})
    write({"own/test_it.py": FLUSH + PASSES})
    machine.runpytest_subprocess("own").assert_outcomes(passed=1)


def test_a_broken_file_above_does_not_stop_a_project_that_decides_for_itself(project):
    write({"pyproject.toml": "[tool.pytest-hermetic", "own/test_it.py": PASSES})
    own = "[tool.pytest.ini_options]\n[tool.pytest-hermetic.workers]\nprivate = []"
    write({"own/pyproject.toml": own})
    project.runpytest_subprocess("own").assert_outcomes(passed=1)


@pytest.mark.parametrize("barrier", [".git/HEAD", "pyproject.toml"])
def test_the_search_ends_at_the_repositorys_root_and_where_it_is_turned_off(project, barrier):
    write({"pyproject.toml": PRIVATE, "own/pyproject.toml": "", "own/test_it.py": PASSES})
    write({f"own/{barrier}": "[tool.pytest-hermetic.workers]\nprivate = []"})
    result = project.runpytest_subprocess("own")
    result.assert_outcomes(passed=1)
    result.stdout.no_fnmatch_line("*private servers*")


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [("shop", []), ("shop", ["-n1"]), ("shop", ["shop", "other"]), ("tests", [])],
    ids=str,
)
def test_a_folder_whose_table_is_not_in_force_is_not_imported(machine, folder, arguments):
    write({"pytest.ini": "[pytest]", "other/test_other.py": PASSES})
    write({f"{folder}/pyproject.toml": PRIVATE, f"{folder}/conftest.py": FLUSH})
    write({f"{folder}/test_it.py": FLUSH + PASSES})
    result = machine.runpytest_subprocess("-c", "pytest.ini", *arguments)
    assert result.ret != 0
    result.stdout.no_fnmatch_line("*1 passed*")
    output = result.stdout.str() + result.stderr.str()
    assert "workers.private: this setting is not in force" in output


def test_an_ini_key_above_that_pytest_passes_over_stops_the_run(machine):
    write({"pytest.ini": "[pytest]\nhermetic_workers_private = redis"})
    write({"service/pytest.ini": "[pytest]", "service/conftest.py": FLUSH})
    result = machine.runpytest_subprocess("service")
    result.stderr.fnmatch_lines("*hermetic_workers_private: this setting is not in force*")


@pytest.mark.parametrize("way", ["ignored", "not asked for", "the same setting"])
def test_such_a_folder_stops_no_run_that_is_safe(project, way):
    write({"pyproject.toml": "[tool.pytest.ini_options]\n" + PRIVATE * (way == "the same setting")})
    write({"shop/pyproject.toml": PRIVATE, "other/test_other.py": PASSES})
    write({"other/samples/pyproject.toml": "[tool.pytest-hermetic"})
    arguments = {"ignored": ["--ignore=shop"], "not asked for": ["other"]}.get(way, [])
    assert project.runpytest_subprocess(*arguments).ret == 0


def test_a_misspelt_key_is_found_early_whatever_the_folder_is_called(machine):
    misspelt = PRIVATE.replace("private", "privat")
    write({"product-categories/pyproject.toml": misspelt, "product-categories/conftest.py": FLUSH})
    machine.runpytest_subprocess("product-categories").stderr.fnmatch_lines("*'private'*")


@pytest.mark.large  # The guard would get into a medium test's child by PYTHONPATH.
def test_a_python_that_passes_over_the_pth_file_stops_a_private_run(project):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "env"], check=True)
    (packages,) = Path("env").rglob("site-packages")
    python = os.path.join("env", "Scripts" if os.name == "nt" else "bin", "python")
    folders = [sysconfig.get_path("purelib"), *filter(None, sys.path)]
    (packages / "rest.pth").write_text("\n".join(each for each in folders if "packages" in each))
    (packages / "pytest_hermetic.pth").write_text("")
    configure(project, private="redis")
    result = project.run(python, "-m", "pytest")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines("*does not run pytest_hermetic.pth*")

    configure(project, redis_env="REDIS_URL")
    project.makepyfile(PASSES)
    result = project.run(python, "-m", "pytest")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines("*does not run pytest_hermetic.pth*")


def test_a_client_program_that_names_another_server_is_refused(machine):
    if not all(map(shutil.which, ("psql", "redis-cli"))):
        needs.lacking("psql and redis-cli")
    machine.makepyfile("""
        import os, subprocess, pytest
        from urllib.parse import urlsplit
        PG, REDIS = os.environ["DEVELOPERS_POSTGRES"], os.environ["DEVELOPERS_REDIS"]
        DROP = "DROP TABLE IF EXISTS users"

        @pytest.mark.parametrize("start", [
            lambda: subprocess.run(["psql", PG, "-c", DROP]),
            lambda: subprocess.run(["psql", "--html", PG, "-c", DROP]),
            lambda: subprocess.run(f"pg_restore -d {PG} $(echo /dev/null)", shell=True),
            lambda: subprocess.run(f"echo '{DROP}' | psql $DEVELOPERS_POSTGRES", shell=True),
            lambda: os.system(f"env A=1 pg_restore --clean -d {PG} /dev/null"),
            lambda: subprocess.run(["dropdb", "-p", str(urlsplit(PG).port), urlsplit(PG).path[1:]]),
            lambda: subprocess.run(["psql", "--html", "x", f"--port={urlsplit(PG).port}"]),
            lambda: subprocess.run(["redis-cli", "-u", REDIS, "flushall"]),
            lambda: subprocess.run(["redis-cli", "-p", str(urlsplit(REDIS).port), "flushall"]),
        ])
        def test_refused(start):
            with pytest.raises(Exception, match="(?s)refused to start .*may_reach"):
                start()

        @pytest.mark.parametrize("line", [
            f"psql -h localhost -c '{DROP}' app",
            "psql --version",
            "redis-cli -e -u $REDIS_URL flushall",
            f"redis-cli -u {REDIS}/10 exists mine",
        ])
        def test_started(line):
            subprocess.run(line, shell=True, check=True)
    """)
    listed = [f"{os.environ['DEVELOPERS_REDIS']}/10"]
    configure(machine, private=["postgres", "redis"], redis_env="REDIS_URL", may_reach=listed)
    result = machine.runpytest_subprocess("--hermetic=off")
    result.assert_outcomes(passed=13)
    result.stdout.fnmatch_lines("pytest-hermetic: refused to start psql for postgresql://*")
