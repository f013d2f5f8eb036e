"""OpenFGA as a worker sees it: a store of its own, which is emptied for each test.

Stores are told apart by id, so two runs cannot collide. The API has no locks and no labels, so a
store's name says which process owns it. That lets the next run delete the stores of a killed one.
"""

import re
import time
import traceback
from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._openfga.credentials import (
    ARGUMENTS,
    SECRETS,
    SdkFrames,
    credentials_from,
)
from pytest_hermetic_workers._servers.lease import TIMEOUT, Warn, import_driver
from pytest_hermetic_workers._servers.messages import masked_url
from pytest_hermetic_workers._servers.reports import ReportMasker
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker import owners
from pytest_hermetic_workers._worker.identity import schema_of

_NAME = re.compile(rf"test_worker_\w+ pytest-hermetic ({owners.TAG})")
# The largest page that the API allows, and a server's default limit on the tuples of one write.
_BATCH = 100


class StoreLease:
    def __init__(self, configuration: Any, plain_name: str, warn: Warn) -> None:
        self._sdk = import_module("openfga_sdk")
        configuration.timeout_millisec = TIMEOUT * 1000
        configuration.retries = False  # urllib3's, which would multiply the timeout by four.
        self._client = import_module("openfga_sdk.sync").OpenFgaClient(configuration)
        self._name = f"{plain_name} pytest-hermetic {owners.tag()}"
        self._warn = warn
        self._made: list[str] = []
        self.held: str | None = None

    def open(self) -> None:
        self._create()
        self._reclaim()

    def prepare(self) -> str:
        try:
            # Only this call tells that a test deleted the store: reads and writes go on working.
            self._client.set_store_id(self.held)
            self._client.get_store()
            self.clean()
        except Exception:
            # No test may start with a deleted store or with another's tuples.
            self._create()
        return self._made[-1]

    def clean(self) -> None:
        models = import_module("openfga_sdk.client.models")
        self._client.set_store_id(self.held)
        pages = _pages(lambda options: self._client.read(self._sdk.ReadRequestTupleKey(), options))
        # All are read before any is deleted: a continuation token may be an offset.
        keys = [each.key for page in pages for each in page.tuples or ()]
        tuples = [models.ClientTuple(key.user, key.relation, key.object) for key in keys]
        for start in range(0, len(tuples), _BATCH):
            self._client.write(models.ClientWriteRequest(deletes=tuples[start : start + _BATCH]))

    def close(self) -> None:
        with self._client:
            for store in self._made:
                self._delete(store)
            if self._made:
                # Another worker may have been killed since this one began.
                self._reclaim()

    def _create(self) -> None:
        store = self._client.create_store(self._sdk.CreateStoreRequest(name=self._name))
        self._made.append(store.id)
        self.held = store.id

    def _reclaim(self) -> None:
        try:
            stores = [store for page in _pages(self._client.list_stores) for store in page.stores]
        except Exception as error:
            self._warn(f"could not look for the stores of killed runs: {error}")
            return
        for store in stores:
            match = _NAME.fullmatch(store.name)
            if match and owners.is_dead(match[1], time.time() - store.created_at.timestamp()):
                self._delete(store.id)

    def _delete(self, store: str) -> None:
        self._client.set_store_id(store)
        try:
            self._client.delete_store()
        except Exception as error:
            self._warn(f"could not delete the store {store}: {error}")


def _pages(fetch: Callable[[dict[str, Any]], Any]) -> Iterator[Any]:
    page = fetch({"page_size": _BATCH})
    yield page
    while page.continuation_token:
        page = fetch({"page_size": _BATCH, "continuation_token": page.continuation_token})
        yield page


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
