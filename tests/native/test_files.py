import importlib.util
import json
from pathlib import Path

import pytest

from pytest_hermetic import LibraryProbes
from pytest_hermetic_filesystem import FilesystemPatchingBlocker

pytestmark = pytest.mark.medium

CASES = Path(__file__).with_name("cases_files.py")
LIBRARIES = [
    probe.packages
    for probe in FilesystemPatchingBlocker.probes
    if isinstance(probe, LibraryProbes) and probe.packages != "ssl"
]
ROWS = """
    import importlib
    from pytest_hermetic import LibraryProbes
    from pytest_hermetic_filesystem import FilesystemPatchingBlocker

    ROWS = [
        row
        for probe in FilesystemPatchingBlocker.probes
        if isinstance(probe, LibraryProbes) and probe.packages != "ssl"
        for module, name in [probe.source.split(":")]
        for row in getattr(importlib.import_module(module), name)
    ]
"""
# A second copy of each row, which reports nothing and notes that it would have.
SPY = """
    import json, pathlib, pkgutil
    from rows import ROWS

    fired = set()

    def spy(row):
        def read(*args, **kwargs):
            if row.read(*args, **kwargs) is not None:
                fired.add(row.target)
        return row._replace(read=read)

    def exists(row):
        try:
            return bool(pkgutil.resolve_name(row.target))
        except AttributeError:
            return not row.optional

    def pytest_hermetic_probes():
        return {"filesystem": [spy(row) for row in ROWS]}

    def pytest_sessionfinish():
        idle = [row.target for row in ROWS if row.target not in fired and exists(row)]
        pathlib.Path("idle.json").write_text(json.dumps(idle))
"""


def require(*libraries):
    if missing := [name for name in libraries if importlib.util.find_spec(name) is None]:
        pytest.skip(f"needs the native group: {', '.join(missing)}")


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_every_case_gets_its_verdict(project, mode):
    require(*LIBRARIES)
    limit = "-o", "hermetic_time_limits=small=30"
    assert project.wrong_verdicts(CASES, "filesystem", mode, *limit, plugins=["fakefs"]) == {}


@pytest.mark.slow
def test_a_refused_constructor_leaves_nothing_that_fails_later(project):
    require(*LIBRARIES)
    project.add_cases(CASES)
    result = project.run("--hermetic=strict", "--tb=no", "tests", plugins=["fakefs"])
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    assert "Exception ignored" not in result.stdout.str() + result.stderr.str()


def test_every_row_meets_its_library_and_one_action_is_one_violation(project):
    require(*LIBRARIES)
    project.add_cases(CASES)
    project.write("rows.py", ROWS)
    project.write("spy.py", SPY)
    result = project.report("--hermetic=warn", "tests", plugins=["fakefs", "spy"])
    assert json.loads((project.path / "idle.json").read_text()) == []
    found = {
        name: [(each["detail"].split()[0], each["count"]) for each in test["violations"]]
        for name, test in result.tests.items()
        if name.startswith("test_caught[")
    }
    assert {n: v for n, v in found.items() if v != [(n.partition("[")[2].split()[0], 1)]} == {}


@pytest.mark.slow
def test_wrapped_things_keep_their_signatures_and_still_pickle(project):
    require(*LIBRARIES)
    project.write("rows.py", ROWS)
    project.write(
        "test_looks.py",
        """
        import inspect, json, pickle, pkgutil, pytest
        from rows import ROWS

        def tried(function, *args):
            try:
                return function(*args)
            except Exception:
                return None

        def looks(thing):
            parameters = tried(lambda: list(inspect.signature(thing).parameters))
            pickles = tried(lambda: pickle.loads(pickle.dumps(thing)) == thing)
            return repr([thing.__name__, thing.__doc__, parameters]), bool(pickles)

        @pytest.mark.small
        def test_it():
            names = {r.target.removesuffix(".__init__").removesuffix(".__new__") for r in ROWS}
            things = {name: tried(pkgutil.resolve_name, name) for name in names}
            with open("looks.json", "w") as file:
                json.dump({name: looks(each) for name, each in things.items() if each}, file)
        """,
    )
    seen = {}
    for mode in ("off", "warn"):
        project.run(f"--hermetic={mode}").assert_outcomes(passed=1)
        seen[mode] = json.loads((project.path / "looks.json").read_text())
    changed = {
        name: (seen["off"][name], looks, pickles)
        for name, (looks, pickles) in seen["warn"].items()
        if looks != seen["off"][name][0] or pickles < seen["off"][name][1]
    }
    assert changed == {}


def test_a_class_whose_constructor_was_wrapped_works_during_and_after_the_run(project):
    require("pyarrow", "obstore", "lmdb", "safetensors")
    project.write(
        "check.py",
        """
        import pickle, lmdb, obstore.store, pyarrow, pytest, safetensors.numpy

        class Early(pyarrow.OSFile):
            pass

        def check():
            for kind in (pyarrow.OSFile, Early, type("Late", (pyarrow.OSFile,), {})):
                with kind("file", mode="w") as file:
                    assert type(file) is kind
            with pytest.raises(FileNotFoundError):
                pyarrow.OSFile("missing")
            with pytest.raises(TypeError):
                pyarrow.OSFile.__new__(int, "file")
            store = obstore.store.LocalStore(".")
            assert pickle.loads(pickle.dumps(store)) == store
            lmdb.open("lmdb").close()
            safetensors.numpy.save_file({}, "tensors")
            assert safetensors.safe_open("tensors", "np").keys() == []
        """,
    )
    project.write("test_it.py", "import check, pytest\ntest_it = pytest.mark.small(check.check)")
    project.write(
        "conftest.py",
        "import atexit, check\natexit.register(lambda: print(check.check(), 'after'))",
    )
    result = project.run("--hermetic=warn")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["None after"])


def test_the_advice_is_a_stream_only_where_one_works_and_never_pyfakefs(project):
    require("pyarrow")
    project.write(
        "test_it.py",
        """
        import pyarrow.csv, pyarrow.dataset, pytest

        @pytest.mark.small
        @pytest.mark.parametrize("read", [pyarrow.csv.read_csv, pyarrow.dataset.dataset])
        def test_it(read):
            read("data.csv")
        """,
    )
    for name, offers_stream in (("read_csv", True), ("dataset", False)):
        output = project.run("--hermetic=strict", "-k", name).stdout.str()
        assert "session-scoped fixture" in output
        assert ("io.BytesIO" in output) is offers_stream
        assert "with pyfakefs" not in output


def test_pandas_is_told_to_use_a_stream_for_what_pyarrow_writes(project):
    require("pandas", "pyarrow")
    project.write(
        "test_it.py",
        """
        import io, pandas, pytest

        @pytest.mark.small
        @pytest.mark.parametrize("kind", ["parquet", "feather", "orc"])
        @pytest.mark.parametrize("where", [lambda: "data", io.BytesIO])
        def test_it(kind, where):
            getattr(pandas.DataFrame({"a": [1]}), f"to_{kind}")(file := where())
            assert len(getattr(pandas, f"read_{kind}")(file)) == 1
        """,
    )
    result = project.run("--hermetic=strict", "-o", "hermetic_time_limits=small=30")
    result.assert_outcomes(passed=3, failed=3)
    assert "Pass pandas an io.BytesIO" in result.stdout.str()
    assert "with pyfakefs" not in result.stdout.str()
