"""Changes one part of a PostgreSQL URL, and leaves the rest as the user wrote it."""

import re
from collections.abc import Container
from urllib.parse import quote, unquote

from pytest_hermetic_workers._errors import ResourceError

_SCHEME = re.compile(r"((?:postgres(?:ql)?|postgis|pgsql|psql)(?:\+\w+)?)://")
_SQLALCHEMYS_OWN = ("async_fallback", "prepared_statement_cache_size", "plugin")
_SSL_MODES = {"true": "require", "1": "require", "false": "disable", "0": "disable"}


def scheme_of(url: str) -> str:
    """Return the URL's scheme, or ``""`` if it is not one for PostgreSQL."""
    match = _SCHEME.match(url)
    return match[1] if match else ""


def plain(url: str) -> str:
    """Return the spelling that every driver accepts, given any of SQLAlchemy's."""
    if not scheme_of(url):
        raise ResourceError("the URL must start with postgresql://")
    base, parameters = _split(url, _SQLALCHEMYS_OWN)
    for index, each in enumerate(parameters):
        if each.startswith("ssl="):
            parameters[index] = f"sslmode={_SSL_MODES.get(each[4:].lower(), each[4:])}"
    return _join(f"postgresql://{base.partition('://')[2]}", parameters)


def with_scheme(url: str, scheme: str) -> str:
    base, parameters = _split(url)
    if scheme.endswith("+asyncpg"):  # SQLAlchemy hands the query to asyncpg as keywords.
        parameters = [re.sub("^sslmode=", "ssl=", each) for each in parameters]
    return _join(f"{scheme}://{base.partition('://')[2]}", parameters)


def with_database(url: str, name: str) -> str:
    # Each of these could lead back to the database that the URL named.
    base, parameters = _split(url, ("dbname", "database", "options"))
    scheme, _, rest = base.partition("://")
    user, at, place = rest.rpartition("@")
    return _join(
        f"{scheme}://{user}{at}{place.partition('/')[0]}/{quote(name, safe='')}", parameters
    )


def without_password(url: str) -> tuple[str, str]:
    """Return the rest, and the password: anyone on the machine can read a command line."""
    base, parameters = _split(url, ("password",))
    scheme, _, rest = base.partition("://")
    login, at, place = rest.rpartition("@")
    user, _, password = login.partition(":")
    given = [password, *(each[9:] for each in _split(url)[1] if each.startswith("password="))]
    return _join(f"{scheme}://{user}{at}{place}", parameters), unquote(given[-1])


def options_of(url: str) -> str:
    given = [each[8:] for each in _split(url)[1] if each.startswith("options=")]
    return unquote(given[-1]) if given else ""


def with_search_path(url: str, names: list[str]) -> str:
    # Spaces separate options, so those inside a quoted name are escaped.
    escaped = re.sub(r"([\\\s])", r"\\\1", ",".join(names))
    options = f"{options_of(url)} -csearch_path={escaped}".lstrip()
    base, parameters = _split(url, ("options",))
    return _join(base, [*parameters, "options=" + quote(options, safe=",")])


def _split(url: str, dropped: Container[str] = ()) -> tuple[str, list[str]]:
    base, _, query = url.partition("?")
    parameters = filter(None, query.split("&"))
    return base, [each for each in parameters if each.partition("=")[0] not in dropped]


def _join(base: str, parameters: list[str]) -> str:
    return f"{base}?{'&'.join(parameters)}" if parameters else base
