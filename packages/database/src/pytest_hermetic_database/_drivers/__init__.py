"""One module for each family of drivers. None of them imports a driver."""

from collections.abc import Callable, Iterator
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse


def uses(
    library: str,
    owner: str,
    methods: str,
    describe: Callable[[Any], object] = lambda _: "",
    **options: bool,
) -> Iterator[CallProbe]:
    """Probe the methods through which an open connection is used."""

    def read(connection: object, /, *_: object, **__: object) -> DatabaseUse:
        try:
            text = str(describe(connection))
        except Exception:  # a closed connection may not know its address any more
            text = ""
        return DatabaseUse(library, text, ongoing=True)

    return (CallProbe(f"{owner}.{method}", read, **options) for method in methods.split())


def is_the_drivers_own(client: object, library: str) -> bool:
    """A subclass may be a fake, so it is judged by what it goes on to do, not for being made."""
    return type(client).__module__.partition(".")[0] == library


def url(scheme: str, host: object, port: object = None, database: object = None) -> str:
    host = str(host or "localhost")
    if host.startswith("/"):
        return f"{scheme}://?host={host}"
    if host.count(":") > 1 and not host.startswith("[") and "," not in host:
        host = f"[{host}]"
    return (
        f"{scheme}://{host}" + (f":{port}" if port else "") + (f"/{database}" if database else "")
    )
