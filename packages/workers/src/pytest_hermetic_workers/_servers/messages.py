"""Puts a server's failures into words, and keeps the password in its URL out of them."""

import re
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import unquote

from pytest_hermetic import mask_secrets
from pytest_hermetic_workers._errors import ResourceError, ServerError

T = TypeVar("T")

_TITLES = {"postgres": "PostgreSQL", "redis": "Redis", "openfga": "OpenFGA"}
_IN_AUTHORITY = re.compile(r"^((?:[^/]*//|(?![^/]*//))[^:/@]*:)(.+)(?=@)")
_QUERY = re.compile(r"\?(?=\w+=)")
_IN_QUERY = re.compile(r"([?&](?:ssl)?password=)([^&]+)")


class Messages:
    def __init__(self, kind: str, url: str, *, is_private: bool) -> None:
        """The URL is the user's own, or empty for a throwaway server."""
        self.kind = kind
        self.title = _TITLES[kind]
        self._url = url
        self._is_private = is_private
        self.secrets = passwords_in(url)

    def explain(self, error: Exception) -> str:
        """Say what to do about a driver's error."""
        return "Check that the server is up and that the URL is right." if self._url else ""

    def attempt(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except ServerError:
            raise
        except ResourceError as error:
            problem = str(error)
        except Exception as error:
            problem = f"cannot be used: {type(error).__name__}: {str(error).strip()}\n"
            problem += self.explain(error)
        problem = self.describe(problem.rstrip())
        if not self._is_private:
            problem += f"\nThe server is set by HERMETIC_{self.kind.upper()}_URL, "
            problem += f"or by {self.kind}_url in [tool.pytest-hermetic.workers]."
        # Raise outside the handler, or the traceback would show the driver's, with the password.
        raise ServerError(problem)

    def clean_up(self, action: Callable[[], None], warn: Callable[[str], None]) -> None:
        try:
            action()
        except Exception as error:
            warn(self.describe(f"the clean-up failed, and is left to the next run: {error}"))

    def describe(self, problem: str) -> str:
        where = f" at {masked_url(self._url)}" if self._url else ""
        return f"{self.title}{where}: {self.masked(problem)}"

    def masked(self, text: str) -> str:
        return mask_secrets(text, self.secrets)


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
    """Mask the password by its place: it may be malformed, or the same as the user's name."""
    base, query = _split(url)
    return _IN_AUTHORITY.sub(r"\1***", base) + mask_secrets(query)


def passwords_in(url: str) -> list[str]:
    base, query = _split(url)
    found = [match[2] for match in _IN_QUERY.finditer(query)]
    match = _IN_AUTHORITY.match(base)
    if match:
        # A password with a bare "/" or "@" is misread by drivers, who quote its pieces.
        found += [match[2], *(each for each in re.split(r"[/@?#:]", match[2]) if len(each) > 3)]
    return [*found, *map(unquote, found)]


def _split(url: str) -> tuple[str, str]:
    match = _QUERY.search(url)
    start = match.start() if match else len(url)
    return url[:start], url[start:]
