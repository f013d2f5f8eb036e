"""Putting a server's failures into words that are safe to show."""

from collections.abc import Callable
from typing import TypeVar

from pytest_hermetic import mask_secrets
from pytest_hermetic_workers._errors import ResourceError, ServerError
from pytest_hermetic_workers._servers import secrets

T = TypeVar("T")

_TITLES = {"postgres": "PostgreSQL", "redis": "Redis", "openfga": "OpenFGA"}


class Messages:
    def __init__(self, kind: str, url: str, *, is_private: bool) -> None:
        """The URL is the user's own, or empty for a throwaway server."""
        self.kind, self.title = kind, _TITLES[kind]
        self._url, self._is_private = url, is_private
        self.secrets = secrets.passwords_in(url)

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
            problem = (
                f"cannot be used: {type(error).__name__}: {str(error).strip()}\n"
                + self.explain(error)
            )
        source = (
            f"\nThe server is set by HERMETIC_{self.kind.upper()}_URL, "
            f"or by {self.kind}_url in [tool.pytest-hermetic.workers]."
        )
        # Outside the handler, so that it has no context whose arguments hold the password.
        raise ServerError(self.describe(problem.rstrip()) + source * (not self._is_private))

    def describe(self, problem: str) -> str:
        where = f" at {secrets.masked_url(self._url)}" if self._url else ""
        return f"{self.title}{where}: {self.masked(problem)}"

    def masked(self, text: str) -> str:
        return mask_secrets(text, self.secrets)
