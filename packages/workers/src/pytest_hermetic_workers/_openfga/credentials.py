"""Makes the SDK's credentials from the settings, and keeps them out of failure reports."""

import inspect
from collections.abc import Generator, Mapping
from importlib import import_module
from pathlib import PurePath
from typing import Any

import pytest

from pytest_hermetic_workers._errors import ResourceError

# Each setting, without its prefix, and the SDK's name for it.
ARGUMENTS = {
    "token": "api_token",
    "client_id": "client_id",
    "client_secret": "client_secret",
    "token_issuer": "api_issuer",
    "audience": "api_audience",
    "scopes": "scopes",
}
SECRETS = ("token", "client_secret")
_NEEDED_FOR_OIDC = ("client_id", "client_secret", "token_issuer")


class _Secret(str):
    """pytest cuts the middle out of a long value, and what is left would escape the masking."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "'***'"


def credentials_from(given: Mapping[str, str]) -> Any:
    """`given` has the settings that have a value: a preshared key, or those for OIDC."""
    if not given:
        return None
    _check(given)
    sdk = import_module("openfga_sdk.credentials")
    configure = sdk.CredentialConfiguration
    if "scopes" in given and "scopes" not in inspect.signature(configure).parameters:
        raise ResourceError(f"this openfga-sdk cannot send {_named('scopes')}. Upgrade it.")
    if "/" in given.get("token_issuer", "") and _takes_only_a_host():
        raise ResourceError(
            f"this openfga-sdk takes only a host name as {_named('token_issuer')}. Upgrade it."
        )
    values = {ARGUMENTS[n]: _Secret(value) if n in SECRETS else value for n, value in given.items()}
    method = "api_token" if "token" in given else "client_credentials"
    credentials = sdk.Credentials(method, configure(**values))
    try:
        credentials.validate_credentials_config()
    except ValueError as error:
        raise ResourceError(
            f"openfga-sdk refuses the credentials: {error}\n"
            f"Check {_named('token_issuer', 'audience')}."
        ) from None
    return credentials


def _check(given: Mapping[str, str]) -> None:
    oidc = [name for name in given if name != "token"]
    if oidc and "token" in given:
        raise ResourceError(
            "a preshared key and OIDC client credentials are both set. "
            f"Remove either {_named('token')}, or {_named(*oidc)}."
        )
    missing = [name for name in _NEEDED_FOR_OIDC if name not in given]
    if oidc and missing:
        raise ResourceError(
            f"the OIDC client credentials are incomplete. Set {_named(*missing)}, "
            f"or remove {_named(*oidc)}."
        )


def _takes_only_a_host() -> bool:
    """Older SDKs accept a URL, and then put https:// before it: its scheme becomes the host."""
    obtain = getattr(import_module("openfga_sdk.sync.oauth2").OAuth2Client, "_obtain_token", None)
    return "https://" in getattr(getattr(obtain, "__code__", None), "co_consts", ())


def _named(*names: str) -> str:
    return " and ".join(f"openfga_{name} (HERMETIC_OPENFGA_{name.upper()})" for name in names)


class SdkFrames:
    """Hides the variables of the SDK's frames. We don't know the access token, so can't mask it."""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        report = yield
        tracebacks = [each.reprentries for each, _, _ in getattr(report.longrepr, "chain", ())]
        if any(_is_in(entry, "openfga_sdk") for entries in tracebacks for entry in entries):
            for entries in tracebacks:
                _strip(entries)
        return report


def _strip(entries: list[Any]) -> None:
    # The cause of a connection error starts in the HTTP client, with no frame of the SDK's.
    inside = False
    for entry in entries:
        inside = inside or _is_in(entry, "openfga_sdk", "urllib3", "aiohttp")
        if inside:
            entry.reprfuncargs = None
            entry.reprlocals = None


def _is_in(entry: Any, *packages: str) -> bool:
    location = getattr(entry, "reprfileloc", None)
    return location is not None and not set(packages).isdisjoint(PurePath(location.path).parts)
