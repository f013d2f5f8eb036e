"""The project lies in a home folder of its own here, which the run protects."""

import os

import pytest

from support import needs
from support.runs import outcomes

pytestmark = pytest.mark.medium

VARIABLE = "USERPROFILE" if os.name == "nt" else "HOME"
PROTECT = "--hermetic=strict", "-ohermetic_filesystem_protect=~"
CHANGES = {
    "write": "MINE.write_text('')",
    "append": "open(MINE, 'a')",
    "create": "(HOME / 'new').mkdir()",
    "delete": "MINE.unlink()",
    "delete_a_tree": "shutil.rmtree(MINE.parent)",
    "chmod": "MINE.chmod(0o600)",
    "move_away": "MINE.rename(tmp_path / 'a')",
    "move_onto": "(tmp_path / 'a').touch(); os.replace(tmp_path / 'a', MINE)",
    "copy_onto": "shutil.copy(__file__, MINE)",
    "sqlite": "sqlite3.connect(HOME / 'logs.db')",
    "child": "subprocess.run([sys.executable, '-c', f'open({str(MINE)!r}, \"w\")'], env={})",
}
INNOCENTS = {
    "read": "MINE.read_text()",
    "copy_from": "shutil.copy(MINE, tmp_path)",
    "a_folder_that_exists": "MINE.parent.mkdir(exist_ok=True)",
    "project": "Path(__file__).with_name('out.txt').write_text('')",
    "cache": "(HOME / '.cache' / 'shop').mkdir(parents=True)",
    "sqlite_in_memory": "sqlite3.connect(':memory:').close()",
    "own_home": "monkeypatch.setenv(VARIABLE, str(tmp_path)); (Path.home() / 'a').touch()",
    "own_home_in_a_child": """monkeypatch.setenv(VARIABLE, str(tmp_path)); subprocess.run(
        [sys.executable, '-c', 'import os; os.mkdir(os.path.expanduser("~/a"))'], check=True)""",
}
if os.name != "nt":  # There, links take a privilege.
    LINK = "(tmp_path / 'a').symlink_to(MINE)"
    CHANGES["through_a_link"] = f"{LINK}; (tmp_path / 'a').write_text('')"
    INNOCENTS["delete_a_link"] = f"{LINK}; (tmp_path / 'a').unlink()"


@pytest.fixture
def home(project, monkeypatch):
    project.write("shop/pytest.ini", "[pytest]")
    project.write(".config/shop.toml", "mine")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    return project


def write_tests(home, mark, cases):
    lines = [
        "import os, shutil, sqlite3, subprocess, sys, pytest",
        "from pathlib import Path",
        f"pytestmark = [{mark and f'pytest.mark.{mark}'}]",
        f"HOME = Path({str(home.path)!r})",
        f"VARIABLE = {VARIABLE!r}",
        "MINE = HOME / '.config' / 'shop.toml'",
        *(f"def test_{name}(tmp_path, monkeypatch): {code}" for name, code in cases.items()),
    ]
    (home.path / "shop" / "test_a.py").write_text("\n".join(lines))


@pytest.mark.everywhere
@pytest.mark.parametrize("mark", ["medium", "xlarge", ""])
def test_no_test_changes_it_and_the_rest_pass(home, mark):
    write_tests(home, mark, CHANGES | INNOCENTS)
    result = home.report(*PROTECT, "shop")
    expected = dict.fromkeys(CHANGES, "failed") | dict.fromkeys(INNOCENTS, "passed")
    assert outcomes(result) == {f"test_{name}": outcome for name, outcome in expected.items()}
    assert (home.path / ".config/shop.toml").read_text() == "mine"
    assert not {"new", "logs.db"} & {*os.listdir(home.path)}
    for name in CHANGES:
        (violation,) = result.tests[f"test_{name}"]["violations"]
        assert "in the protected folder" in violation["examples"][0]
        assert not any("Mark the test" in remedy for remedy in violation["remedies"])
    article = {"medium": "a medium", "xlarge": "an xlarge", "": "an unsized"}[mark]
    result.stdout.fnmatch_lines(
        [
            f"*: {article} test tried to write *",
            f"*1. *monkeypatch.setenv('{VARIABLE}', str(tmp_path))*",
        ]
    )


def test_of_windows_local_application_data_only_the_caches_are_left_out(home, monkeypatch):
    monkeypatch.setenv("LOCALAPPDATA", str(home.path / "Local"))
    home.write("Local/shop/settings.ini", "mine")
    cases = {
        "settings": "(HOME / 'Local/shop/settings.ini').write_text('')",
        "cache": "(HOME / 'Local/shop/Cache/rates').mkdir(parents=True)",
    }
    write_tests(home, "medium", cases)
    result = home.report(*PROTECT, "shop")
    assert outcomes(result) == {"test_settings": "failed", "test_cache": "passed"}

    cache = home.path / "Local/shop/Cache"
    write_tests(home, "medium", {"cache": "(HOME / 'Local/shop/Cache/other').mkdir()"})
    result = home.report("--hermetic=strict", f"-ohermetic_filesystem_protect={cache}", "shop")
    assert outcomes(result) == {"test_cache": "failed"}


def test_a_link_to_dotfiles_elsewhere_is_protected(home, tmp_path):
    (tmp_path / "shoprc").write_text("mine")
    needs.link(home.path / ".shoprc", tmp_path / "shoprc")
    write_tests(home, "medium", {"write": "(HOME / '.shoprc').write_text('')"})
    home.run(*PROTECT, "shop").assert_outcomes(failed=1)
    assert (tmp_path / "shoprc").read_text() == "mine"


def test_with_require_size_too(home):
    write_tests(home, "", {"write": CHANGES["write"]})
    result = home.run(*PROTECT, "-ohermetic_require_size=true", "shop")
    result.stdout.fnmatch_lines(["*an unsized test tried to write *in the protected folder*"])
    assert (home.path / ".config/shop.toml").read_text() == "mine"


@pytest.mark.slow
def test_a_worker_protects_the_home_that_the_run_began_with(home):
    moves = f"import os, tempfile\nos.environ['{VARIABLE}'] = tempfile.mkdtemp()"
    home.write("shop/conftest.py", moves)
    write_tests(home, "medium", {"real": CHANGES["write"], "own": "(Path.home() / 'a').touch()"})
    result = home.report(*PROTECT, "-n1", "shop", plugins=["xdist.plugin"])
    assert outcomes(result) == {"test_real": "failed", "test_own": "passed"}


def test_it_is_off_by_default_and_suggest_names_it(home):
    write_tests(home, "medium", {"write": CHANGES["write"], "project": INNOCENTS["project"]})
    home.run("--hermetic=strict", "shop").assert_outcomes(passed=2)
    result = home.run("--hermetic-suggest", "shop")
    result.stdout.fnmatch_lines(
        [
            'Tests change files in your home*filesystem.protect = [[]"~"[]].',
            "*1 test, such as *write.",
        ]
    )


def test_a_download_on_the_disk_is_not_a_cache_to_warm(home):
    home.write(".cache/words/vocabulary", "a b")
    home.write(
        "shop/test_a.py",
        """
        import functools, pathlib
        words = functools.cache((pathlib.Path.home() / ".cache/words/vocabulary").read_text)
        def test_a(): words()
        def test_b(): words()
        """,
    )
    result = home.run("--hermetic-suggest", "shop")
    result.stdout.fnmatch_lines(["Caches, which*", "A file in a cache folder may be a download*"])
    result.stdout.no_fnmatch_line("*Warm *")


def test_a_folder_that_cannot_be_resolved_is_a_usage_error(home):
    result = home.run("-ohermetic_filesystem_protect=$NO_SUCH_VARIABLE/data", "shop")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert "'$NO_SUCH_VARIABLE/data' in protect" in result.stderr.str()
