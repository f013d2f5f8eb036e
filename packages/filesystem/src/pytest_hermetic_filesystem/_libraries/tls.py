"""OpenSSL, through `ssl`."""

import sys

from pytest_hermetic_filesystem._paths import local_path
from pytest_hermetic_filesystem._rows import PathProbe


def _trusting(
    self: object, cafile: object = None, capath: object = None, cadata: object = None
) -> str | None:
    """Where this OpenSSL keeps the system's bundle depends on how it was built."""
    defaults = sys.modules["_ssl"].get_default_verify_paths()[1::2]
    paths = (local_path(each, bytes_are_paths=True) for each in (cafile, capath))
    return None if all(path is None or path in defaults for path in paths) else "read"


SSL = tuple(
    PathProbe(f"ssl:SSLContext.{name}", operation, argument, bytes_are_paths=True)
    for name, operation, argument in (
        ("load_cert_chain", "read", "self, certfile"),
        ("load_cert_chain", "read", "self, certfile, keyfile"),
        ("load_dh_params", "read", "self, path"),
    )
) + tuple(
    PathProbe("ssl:SSLContext.load_verify_locations", _trusting, argument, bytes_are_paths=True)
    for argument in ("self, cafile", "self, cafile, capath")
)
