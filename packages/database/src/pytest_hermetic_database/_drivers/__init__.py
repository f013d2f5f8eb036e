"""Each module here has the probes for one family of drivers, and never imports a driver."""

from collections.abc import Callable, Iterator
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse


def uses(
    library: str,
    owners: str,
    methods: str,
    describe: Callable[[Any], object] = lambda _: "",
    *,
    optional: bool = False,
    inspects_caller: bool = False,
) -> Iterator[CallProbe]:
    """Probe the methods through which an open connection is used, in each of some classes.

    Spaces separate the `owners`, and the `methods`. A `?` marks a method that some versions lack.
    `describe` takes the connection and returns its address, for the report.
    """

    def read(connection: object, /, *_: object, **__: object) -> DatabaseUse:
        try:
            text = str(describe(connection))
        except Exception:  # a closed connection may not know its address any more
            text = ""
        return DatabaseUse(library, text, ongoing=True)

    for owner in owners.split():
        for method in methods.split():
            is_optional = optional or method.endswith("?")
            yield CallProbe(f"{owner}.{method.rstrip('?')}", read, is_optional, inspects_caller)


def is_the_drivers_own(client: object, library: str) -> bool:
    """A subclass may be a fake, so it is judged by what it goes on to do, not for being made."""
    return type(client).__module__.partition(".")[0] == library


def url(scheme: str, host: object, port: object = None, database: object = None) -> str:
    host = str(host or "localhost")
    if host.startswith("/"):
        return f"{scheme}://?host={host}"
    if host.count(":") > 1 and not host.startswith("[") and "," not in host:
        host = f"[{host}]"
    server = f"{host}:{port}" if port else host
    return f"{scheme}://{server}/{database}" if database else f"{scheme}://{server}"
