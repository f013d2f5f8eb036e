import gettext
import glob
import importlib.metadata
import importlib.resources
import importlib.util
import inspect
import io
import linecache
import logging
import mimetypes
import os
import pkgutil
import platform
import runpy
import shutil
import ssl
import sys
import tempfile
import traceback
import zoneinfo
from pathlib import Path
from unittest import mock

import dateutil.tz
import httpx
import jinja2
import pytest
import requests
import responses
import store
from platforms import WINDOWS, link, skip_on_windows
from pyfakefs.fake_filesystem_unittest import Patcher
from store import early
from world import DIR, NOTE

pytestmark = pytest.mark.small

PACKAGE = Path(store.__file__).parent
HAS_LINKS = link(PACKAGE / "way_out", NOTE)
NOTE_FD = os.open(NOTE, os.O_RDONLY)
if not WINDOWS:
    DIR_FD = os.open(DIR, os.O_RDONLY)
    PACKAGE_FD = os.open(PACKAGE, os.O_RDONLY)
BUNDLE = shutil.copy(requests.certs.where(), Path("bundle.pem").absolute())
Path("script.py").write_text("")

CAUGHT = {
    "open": lambda: open(NOTE).close(),
    "append": lambda: io.FileIO(NOTE, "a").close(),
    "bytes": lambda: os.stat(bytes(NOTE)),
    "undecodable": lambda: os.path.exists(bytes(DIR) + b"/\xff\n"),
    "relative": lambda: Path("pyproject.toml").read_text(),
    "keyword": lambda: os.stat(path=NOTE),
    "bound_in_conftest": lambda: early.stat(NOTE),
    "dir_fd_open": lambda: os.close(os.open("note.txt", os.O_RDONLY, dir_fd=DIR_FD)),
    "dir_fd_stat": lambda: os.stat("note.txt", dir_fd=DIR_FD),
    "dir_fd_remove": lambda: os.remove("file0", dir_fd=DIR_FD),
    "dir_fd_out_of_a_package": lambda: os.stat("../tests/order.json", dir_fd=PACKAGE_FD),
    "dots_out_of_a_package": lambda: (PACKAGE / ".." / "tests" / "order.json").read_text(),
    "dots_out_of_the_time_zones": lambda: os.path.exists(f"/usr/share/zoneinfo/../../..{NOTE}"),
    "dots_out_of_get_data": lambda: pkgutil.get_data("store", "../tests/order.json"),
    "link_out_of_a_package": lambda: (PACKAGE / "way_out").read_text(),
    "write_into_a_package": lambda: (PACKAGE / "cache").write_text("x"),
    "beside_the_tests": lambda: Path(__file__).with_name("order.json").read_text(),
    "tests_as_a_package": lambda: (importlib.resources.files("tests") / "order.json").read_text(),
    "listdir_of_cwd": os.listdir,
    "scandir": lambda: os.scandir(DIR).close(),
    "glob_without_wildcard": lambda: list(DIR.glob("note.txt")),
    "glob": lambda: glob.glob(f"{DIR}/*"),
    "resolve": NOTE.resolve,
    "chmod": lambda: (DIR / "file1").chmod(0o600),
    "utime": lambda: os.utime(DIR / "file2", (0, 0)),
    "rename": lambda: (DIR / "file3").rename(DIR / "new0"),
    "makedirs": lambda: os.makedirs(DIR / "new1" / "deeper"),
    "mkfifo": lambda: os.mkfifo(DIR / "new2"),
    "symlink": lambda: (DIR / "new3").symlink_to(NOTE),
    "rmtree": lambda: shutil.rmtree(DIR / "folder0", ignore_errors=True),
    "copy_from_a_package": lambda: shutil.copy(PACKAGE / "rates.txt", DIR / "new4"),
    "disk_usage": lambda: shutil.disk_usage(DIR),
    "which": lambda: shutil.which("sh"),
    "temporary_file": lambda: tempfile.NamedTemporaryFile().close(),
    "log_file": lambda: logging.FileHandler(DIR / "new5").close(),
    "linecache_on_data": lambda: linecache.getline(str(NOTE), 1),
    "mimetypes_on_data": lambda: mimetypes.read_mime_types(NOTE),
    "run_path": lambda: runpy.run_path("script.py"),
    "own_look_at_proc": lambda: os.path.exists("/proc/cpuinfo"),
    "template_folder": lambda: jinja2.FileSystemLoader(DIR).list_templates(),
    "through_pytest_raises": lambda: pytest.raises(FileNotFoundError, open, DIR / "no"),  # noqa: RUF061
}


@pytest.mark.parametrize("name", CAUGHT)
def test_caught(name):
    if "link" in name and not HAS_LINKS:
        pytest.skip("links cannot be made here")
    if name == "undecodable":
        skip_on_windows("every name there is text")
    CAUGHT[name]()


@pytest.mark.skipif(not hasattr(os, "statx"), reason="needs Python 3.15")
def test_caught_statx():
    os.statx(NOTE, os.STATX_BASIC_STATS)


@pytest.mark.parametrize("module", ["dbm.ndbm", "dbm.gnu"])
def test_caught_dbm(module):
    if importlib.util.find_spec("_dbm" if module == "dbm.ndbm" else "_gdbm") is None:
        pytest.skip("this Python lacks it")
    importlib.import_module(module).open(str(DIR / module), "c").close()


def test_caught_with_tmp_path(tmp_path):
    pass


def test_caught_with_tmpdir(tmpdir):
    tmpdir.join("a").write("x")


def test_caught_changing_folder(monkeypatch):
    monkeypatch.chdir(DIR)


def test_caught_using_pytests_cache(cache):
    cache.set("store/key", 1)


def test_caught_with_pyfakefs_paused(fs):
    fs.pause()
    try:
        os.stat(str(NOTE))
    finally:
        fs.resume()


def test_caught_lending_a_real_file_to_pyfakefs(fs):
    fs.add_real_file(NOTE)


def syntax_error():
    with pytest.raises(SyntaxError):
        compile("def (", "rules.py", "exec")
    return True


INNOCENT = {
    "package_data": lambda: (PACKAGE / "rates.txt").read_text(),
    "package_data_resolved": lambda: (Path(store.__file__).resolve().parent / "rates.txt").stat(),
    "package_data_by_dir_fd": lambda: os.open("rates.txt", os.O_RDONLY, dir_fd=PACKAGE_FD),
    "resources": lambda: list(importlib.resources.files("store").iterdir()),
    "get_data": lambda: pkgutil.get_data("store", "rates.txt"),
    "iter_modules": lambda: list(pkgutil.iter_modules([str(PACKAGE)])),
    "package_templates": lambda: jinja2.PackageLoader("store").list_templates(),
    "installed_code": lambda: Path(pytest.__file__).read_text(),
    "interpreter": lambda: os.path.exists(sys.executable),
    "metadata": lambda: importlib.metadata.entry_points(group="pytest11"),
    "source": lambda: inspect.getsource(syntax_error),
    "source_line": lambda: linecache.clearcache() or linecache.getline(__file__, 1),
    "stack": lambda: traceback.format_stack() and inspect.stack(),
    "syntax_error": syntax_error,
    "zoneinfo": lambda: zoneinfo.ZoneInfo.no_cache("Europe/Paris"),
    "all_time_zones": zoneinfo.available_timezones,
    "dateutil": lambda: dateutil.tz.gettz("Asia/Tokyo") and dateutil.tz.gettz(),
    "mimetypes": lambda: mimetypes.init() or mimetypes.guess_type("a.html"),
    "gettext": lambda: gettext.translation("store", languages=["fr"], fallback=True),
    "platform": lambda: platform.libc_ver() and platform.python_version(),
    "ca_paths": ssl.get_default_verify_paths,
    "devnull": lambda: Path(os.devnull).write_text("x"),
    "urandom": lambda: os.open("/dev/urandom", os.O_RDONLY),
    "open_descriptor": lambda: os.stat(NOTE_FD) and io.FileIO(NOTE_FD, closefd=False).read(),
    "no_path": lambda: not os.path.exists("") and not os.path.exists("a\0"),
    "spooled_file": lambda: tempfile.SpooledTemporaryFile(100).write(b"x"),  # noqa: SIM115
    "first_import": lambda: importlib.import_module("store.busy"),
}


@pytest.mark.parametrize("name", INNOCENT)
def test_housekeeping(name):
    if name == "urandom":
        skip_on_windows("Windows has no /dev/urandom")
    assert INNOCENT[name]()


@responses.activate
def test_ca_bundle_and_netrc_named_by_the_environment(monkeypatch):
    for name in ("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.setenv(name, str(BUNDLE))
    monkeypatch.setenv("NETRC", str(DIR / "logins"))
    responses.get("https://localhost/", body="x")
    assert requests.get("https://localhost/").text == "x"
    httpx.Client().close()


def test_pyfakefs_fixture(fs):
    fs.create_file("/data/a.txt", contents="x")
    shutil.copy("/data/a.txt", tempfile.mkdtemp())
    assert early.stat("/data/a.txt").st_size == 1


def test_pyfakefs_patcher():
    with Patcher():
        Path("/a.txt").write_text("x")
        assert os.listdir("/")


def test_mocks_see_no_call_from_the_guard():
    path = str(PACKAGE / "rates.txt")
    with mock.patch("os.lstat") as lstat, mock.patch("os.path.join") as join:
        assert os.stat(path)
    assert not lstat.called
    assert not join.called


def test_capture_of_descriptors(capfd):
    print("x")
    assert capfd.readouterr().out == "x\n"


class TestWithPyfakefsForAClass:
    def test_writes(self, fs_class):
        Path("/b.txt").write_text("x")

    def test_reads(self, fs_class):
        assert Path("/b.txt").read_text() == "x"


def test_with_pyfakefs_for_a_module(fs_module):
    os.makedirs("/c/d")
    assert os.path.isdir("/c")
