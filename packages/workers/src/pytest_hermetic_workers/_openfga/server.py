"""The OpenFGA server of a run."""

import re
import traceback
from functools import cached_property
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._openfga.credentials import (
    ARGUMENTS,
    SECRETS,
    SdkFrames,
    credentials_from,
)
from pytest_hermetic_workers._openfga.store import StoreLease
from pytest_hermetic_workers._servers.lease import import_driver
from pytest_hermetic_workers._servers.messages import masked_url
from pytest_hermetic_workers._servers.reports import ReportMasker
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker.identity import schema_of


class OpenFga(Server[StoreLease]):
    kind = "openfga"
    held_key = "openfga_store"

    def make_lease(self) -> StoreLease:
        return StoreLease(self.configuration(), schema_of(self.worker.id), self.warn)

    def configuration(self, store: str | None = None) -> Any:
        """Return a new one each time: a client changes the one that it is given."""
        if not re.match(r"https?://", self.url):
            raise ResourceError("the URL must start with http:// or https://")
        return import_driver("openfga_sdk", extra="openfga").ClientConfiguration(
            api_url=self.url.rstrip("/"),
            store_id=store,
            credentials=credentials_from(self._credentials),
        )

    def start(self) -> str:
        raise ResourceError("no URL is set, and this plugin cannot start an OpenFGA server.")

    def explain(self, error: Exception) -> str:
        # The SDK raises the same errors for the issuer as for the server.
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        if any(frame.f_globals.get("__name__") == "openfga_sdk.sync.oauth2" for frame in frames):
            return (
                f"The issuer at {masked_url(self._credentials['token_issuer'])} gave no access "
                "token. Check openfga_token_issuer, openfga_client_id, openfga_client_secret, "
                "openfga_audience and openfga_scopes."
            )
        if getattr(error, "status", None) not in (401, 403):
            return super().explain(error)
        if "token" in self._credentials:
            return "The server refused the preshared key. Check openfga_token."
        if self._credentials:
            return (
                "The server refused the issuer's access token. Check openfga_audience and "
                "openfga_scopes, and that the client may create stores."
            )
        return (
            "The server wants credentials. Set openfga_token, or else openfga_client_id, "
            "openfga_client_secret and openfga_token_issuer."
        )

    @cached_property
    def _credentials(self) -> dict[str, str]:
        given = {}
        for name in ARGUMENTS:
            value: str | list[str] = self.worker.settings.of_server(self.kind, name)
            if name in SECRETS:
                self.secrets.append(str(value))
                ReportMasker.add(self.worker.config, [str(value)])
            if name == "scopes":
                value = " ".join(value.split() if isinstance(value, str) else value)
            if value:
                given[name] = str(value)
        if given:
            self.worker.config.pluginmanager.register(SdkFrames())
        return given
