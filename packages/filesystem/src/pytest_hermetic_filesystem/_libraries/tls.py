"""`ssl` has OpenSSL read certificates and keys in C. These probes see which files it is given."""

import sys

from pytest_hermetic_filesystem._paths import local_path
from pytest_hermetic_filesystem._rows import Chooser, PathProbe


def _trusting(
    self: object, cafile: object = None, capath: object = None, cadata: object = None
) -> str | None:
    """Where this OpenSSL keeps the system's bundle depends on how it was built."""
    defaults = sys.modules["_ssl"].get_default_verify_paths()[1::2]
    paths = (local_path(each, bytes_are_paths=True) for each in (cafile, capath))
    return None if all(path is None or path in defaults for path in paths) else "read"


def _row(method: str, operation: str | Chooser, argument: str) -> PathProbe:
    return PathProbe(f"ssl:SSLContext.{method}", operation, argument, bytes_are_paths=True)


SSL = (
    _row("load_cert_chain", "read", "self, certfile"),
    _row("load_cert_chain", "read", "self, certfile, keyfile"),
    _row("load_dh_params", "read", "self, path"),
    _row("load_verify_locations", _trusting, "self, cafile"),
    _row("load_verify_locations", _trusting, "self, cafile, capath"),
)
