"""Finding the password in a server's URL, for the core to mask."""

import re
from typing import Any
from urllib.parse import unquote

from pytest_hermetic import mask_secrets

_IN_AUTHORITY = re.compile(r"^((?:[^/]*//|(?![^/]*//))[^:/@]*:)(.+)(?=@)")
_QUERY = re.compile(r"\?(?=\w+=)")
_IN_QUERY = re.compile(r"([?&](?:ssl)?password=)([^&]+)")


class SecretUrl(str):
    """A URL whose ``repr`` masks its password."""

    __slots__ = ()

    def __repr__(self) -> str:
        return repr(masked_url(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def secret(url: str) -> str:
    return SecretUrl(url) if masked_url(url) != url else url


def masked_url(url: str) -> str:
    """The password may be one that would be misread, or also be the name of the user."""
    base, query = _split(url)
    return _IN_AUTHORITY.sub(r"\1***", base) + mask_secrets(query)


def passwords_in(url: str) -> list[str]:
    base, query = _split(url)
    found = [match[2] for match in _IN_QUERY.finditer(query)]
    if match := _IN_AUTHORITY.match(base):
        # A password with a bare "/" or "@" is misread by drivers, who quote its pieces.
        found += [match[2], *(each for each in re.split(r"[/@?#:]", match[2]) if len(each) > 3)]
    return [*found, *map(unquote, found)]


def _split(url: str) -> tuple[str, str]:
    start = match.start() if (match := _QUERY.search(url)) else len(url)
    return url[:start], url[start:]
