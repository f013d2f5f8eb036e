"""Python and libraries read files that a test never asked for, such as time zones and source.

This table lists what is never charged to a test. The rows that need no look at the disk come first.
"""

import sys
from functools import lru_cache

from pytest_hermetic import Exemption, Origin
from pytest_hermetic_filesystem import _configuration, _packages, _templates
from pytest_hermetic_filesystem._access import Access, FilesystemOperation
from pytest_hermetic_filesystem._paths import RealOs, is_inside

# These pass on the path that they are given, so a call through them is still the user's own.
_CONDUITS = frozenset(
    """__future__ _pytest _weakrefset anyio asyncio bz2 codecs concurrent configparser contextlib
    filecmp fileinput genericpath glob gzip io lzma multiprocessing ntpath os pathlib pkgutil
    pluggy posixpath pyfakefs runpy shutil tarfile tempfile threading tokenize trio unittest
    zipfile""".split()  # noqa: SIM905
)
_DEVICES = {f"/dev/{name}" for name in "null zero random urandom stdin stdout stderr".split()}  # noqa: SIM905
_WINDOWS_DEVICES = ("nul", "con", "conin$", "conout$")
_MACHINE_FACTS = (
    *("/proc", "/sys", "/.dockerenv", "/run/.containerenv", "/usr/lib/os-release"),
    *("/etc/hosts", "/etc/machine-id", "/etc/os-release", "/etc/resolv.conf"),
)
_TIME_ZONES = ("/usr/share/zoneinfo", "/etc/localtime", "/etc/timezone", "/var/db/timezone")
_CA_BUNDLES = (
    *("/etc/ssl", "/etc/pki", "/usr/lib/ssl", "/usr/share/ca-certificates"),
    "/private/etc/ssl",  # macOS, and then Homebrew
    *("/opt/homebrew/etc/ca-certificates", "/opt/homebrew/etc/openssl@3"),
    *("/usr/local/etc/ca-certificates", "/usr/local/etc/openssl@3"),
)
_CA_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


def _looks(access: Access, origin: Origin) -> bool:
    return access.only_looks


def _library_looks(access: Access, origin: Origin) -> bool:
    return access.only_looks and _has_library(origin.callers)


@lru_cache(1024)
def _has_library(callers: tuple[str, ...]) -> bool:
    return not _CONDUITS.issuperset(each.partition(":")[0].partition(".")[0] for each in callers)


def _is_under(path: str, folders: tuple[str, ...]) -> bool:
    """A library that looks for `/.dockerenv` on Windows looks on the current drive."""
    if RealOs.windows:
        path = _without_drive(path)
        folders = tuple(map(_without_drive, folders))
    return path.startswith(folders) and any(is_inside(path, folder) for folder in folders)


def _without_drive(path: str) -> str:
    return (path[2:] if path[1:2] == ":" else path).replace("/", RealOs.sep)


def _is_device(access: Access, origin: Origin) -> bool:
    harmless = access.only_looks or access.operation is FilesystemOperation.WRITE
    folder, _, name = access.given.rpartition("/")
    return harmless and (
        access.given in _DEVICES
        or (folder in ("/dev/fd", "/proc/self/fd") and name.isdecimal())
        or (RealOs.windows and _is_windows_device(access.given))
    )


def _names_a_pipe(access: Access, origin: Origin) -> bool:
    return access.only_looks and access.given.startswith("\\\\.\\pipe\\")


def _is_windows_device(path: str) -> bool:
    """NUL is a device in every folder. From Windows 11, the console's names are not."""
    path = path.lower().replace("/", "\\").removeprefix("\\\\.\\").removesuffix(":")
    return path in _WINDOWS_DEVICES or path.endswith("\\nul")


def _is_mime_table(access: Access, origin: Origin) -> bool:
    return access.only_looks and access.given in getattr(sys.modules["mimetypes"], "knownfiles", ())


def _is_time_zone(access: Access, origin: Origin) -> bool:
    """ZoneInfo is written in C, so no frame of its own shows who is reading."""
    searched = getattr(sys.modules.get("zoneinfo._tzpath"), "TZPATH", ())
    return access.only_looks and _is_under(access.written, (*_TIME_ZONES, *searched))


def _is_ca_bundle(access: Access, origin: Origin) -> bool:
    if access.compiled_call.startswith("ssl:"):
        if not access.compiled_call.endswith(".load_verify_locations"):
            return False  # private keys are kept in the same folders
    elif not _library_looks(access, origin):
        return False
    # Homebrew's certifi holds a link to the system's bundle.
    if _is_under(access.written, _CA_BUNDLES) or _is_under(access.real, _CA_BUNDLES):
        return True
    named = filter(None, map(RealOs.environ.get, _CA_VARIABLES))
    return any(
        is_inside(access.written, path) or access.real == _packages.real(path) for path in named
    )


def _is_netrc(access: Access, origin: Origin) -> bool:
    return _library_looks(access, origin) and (
        access.given.endswith((".netrc", "_netrc")) or access.given == RealOs.environ.get("NETRC")
    )


def _is_machine_fact(access: Access, origin: Origin) -> bool:
    return (
        _is_under(access.written, _MACHINE_FACTS)
        and _library_looks(access, origin)
        and _is_under(access.real, (*_MACHINE_FACTS, "/etc", "/usr", "/run", "/private"))
    )


def _describes_the_machine(access: Access, origin: Origin) -> bool:
    """How full a folder's disk is can change from one run to the next."""
    return access.only_looks and "psutil:disk_usage" not in origin.callers


def _is_fake_being_built(access: Access, origin: Origin) -> bool:
    return not any(".add_real_" in caller for caller in origin.callers)


EXEMPTIONS = (
    Exemption("gettext looks for catalogues", ("gettext",), _looks),
    Exemption(
        "tracebacks, warnings and inspect show source",
        ("traceback", "inspect", "warnings", "_py_warnings", "tracemalloc"),
        _looks,
    ),
    Exemption(
        "the compiler shows the line of a syntax error",
        when=lambda access, _: access.by_interpreter,
    ),
    Exemption(
        "package metadata, and the search for modules",
        ("importlib.metadata", "importlib_metadata", "pkg_resources", "pkgutil:iter_modules"),
        _looks,
    ),
    Exemption(
        "importlib.resources finds a package's folder",
        ("importlib.resources", "importlib_resources"),
        lambda access, _: access.operation in (FilesystemOperation.STAT, FilesystemOperation.LIST),
    ),
    Exemption(
        "time zone libraries look for their tables",
        ("zoneinfo", "dateutil.tz.tz:__get_gettz", "pytz", "tzlocal", "babel.localtime"),
        _looks,
    ),
    Exemption("mimetypes reads the system's tables", ("mimetypes",), _is_mime_table),
    Exemption(
        "Python describes the machine and its own installation",
        ("platform", "sysconfig", "site", "distro", "uuid", "ssl:get_default_verify_paths"),
        _looks,
    ),
    Exemption(
        "a library works out the CPUs, thread pools, processes and standard folders",
        (
            *("cpuinfo", "platformdirs", "psutil", "threadpoolctl"),
            *("joblib.externals.loky.backend.context", "loky.backend.context"),
        ),
        _describes_the_machine,
    ),
    Exemption(
        "Python finds a shared library or a compiler, which can take a scratch file",
        ("ctypes.util", "ctypes.macholib", "_osx_support"),
    ),
    Exemption(
        "multiprocessing backs shared memory with a file that it unlinks at once",
        ("multiprocessing.heap:Arena.",),
    ),
    Exemption(
        "Django asks each application whether it has templates",
        ("django.template.utils:get_app_template_dirs",),
        _looks,
    ),
    Exemption("Stripe keeps an id for this machine, written once", ("stripe._telemetry_id",)),
    Exemption("Python picks a name for a pipe, on Windows", ("tempfile:mktemp",), _names_a_pipe),
    Exemption("tempfile picks its folder, once", ("tempfile:_get_default_tempdir",)),
    Exemption(
        "pyfakefs sets itself up",
        ("pyfakefs.fake_filesystem_unittest:Patcher.", "pyfakefs.fake_filesystem:FakeFilesystem."),
        _is_fake_being_built,
    ),
    Exemption("a device with no state, or a descriptor that is open already", when=_is_device),
    Exemption("an HTTP client looks for .netrc", when=_is_netrc),
    Exemption("a library reads facts about the machine", when=_is_machine_fact),
    Exemption("the system's time zones", when=_is_time_zone),
    Exemption("a library reads a CA bundle", when=_is_ca_bundle),
    Exemption(
        "installed code, and the data shipped in an importable package",
        when=lambda access, origin: access.only_looks and _packages.is_shipped(access, origin),
    ),
    Exemption(
        "an SDK looks for its own optional configuration",
        _configuration.SDKS,
        _configuration.is_sdks_own,
    ),
    Exemption(
        "a template engine loads the application's templates, which are code",
        _templates.LOADERS,
        _templates.is_applications,
    ),
    Exemption(
        "resolving a loaded module's own path, or the folders above code",
        (
            *("posixpath:realpath", "posixpath:_joinrealpath", "posixpath:_realpath"),
            *("ntpath:realpath", "pathlib:Path.resolve"),
        ),
        _packages.leads_to_code,
    ),
    Exemption(
        "a library reads the source of a loaded module",
        when=lambda access, origin: (
            _library_looks(access, origin) and _packages.is_loaded_source(access)
        ),
    ),
)
