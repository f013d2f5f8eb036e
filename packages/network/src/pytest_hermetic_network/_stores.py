"""A URL such as `s3://shop/a.csv` names no server. This module works out which one holds it."""

import os
from collections.abc import Mapping
from urllib.parse import parse_qsl

from pytest_hermetic_network._rows import endpoints_at
from pytest_hermetic_network._traffic import Endpoint

# For each cloud: its schemes, its own server, and the options and variables that replace that.
_CLOUDS = (
    (
        "s3 s3a s3n r2",
        "s3.amazonaws.com",
        "aws_endpoint_url_s3 aws_endpoint_url aws_endpoint",
        "AWS_ENDPOINT_URL_S3 AWS_ENDPOINT_URL AWS_ENDPOINT",
    ),
    (
        "gs gcs",
        "storage.googleapis.com",
        "google_base_url base_url",
        "GOOGLE_BASE_URL CLOUD_STORAGE_EMULATOR_ENDPOINT",
    ),
    (
        "az azure abfs abfss adl",
        "blob.core.windows.net",
        "azure_storage_endpoint azure_endpoint blob_storage_authority",
        "AZURE_STORAGE_ENDPOINT AZURE_ENDPOINT",
    ),
    ("hf", "huggingface.co", "", "HF_ENDPOINT"),
)
_OVERRIDES = ("endpoint_override", "endpoint_url", "endpoint")
_AZURITE = "http://127.0.0.1:10000"


def servers_of(source: object, options: object = None) -> list[Endpoint]:
    """Read a URL or a list of them. A local path, a buffer or a memory store has no server."""
    if isinstance(source, list | tuple):
        return list(dict.fromkeys(each for url in source for each in servers_of(url, options)))
    if not isinstance(source, str) or "://" not in source:
        return []
    scheme = source.partition("://")[0].lower()
    if scheme in ("http", "https", "hdfs", "viewfs"):
        return endpoints_at(source)
    given = dict(parse_qsl(source.partition("?")[2])) | _flattened(options)
    for schemes, server, names, variables in _CLOUDS:
        if scheme in schemes.split():
            choices = (
                _AZURITE if "azure" in schemes and _is_emulated(given) else None,
                *(given.get(name) for name in (*names.split(), *_OVERRIDES)),
                *(os.environ.get(name) for name in variables.split()),
                f"https://{server}",
            )
            # Arrow writes a domain that the account's name goes before as ".example.com".
            return endpoints_at(next(filter(None, choices)).lstrip("."))
    return []


def _flattened(options: object) -> dict[str, str]:
    """fsspec's options, which polars takes too, hold the endpoint one level down."""
    found: dict[str, str] = {}
    if isinstance(options, Mapping):
        for key, value in options.items():
            if isinstance(value, Mapping):
                found |= _flattened(value)
            elif isinstance(value, str | bool):
                found[str(key).lower()] = str(value)
    return found


def _is_emulated(given: dict[str, str]) -> bool:
    flag = given.get("use_emulator") or given.get("azure_storage_use_emulator")
    flag = flag or os.environ.get("AZURE_STORAGE_USE_EMULATOR", "")
    return flag.lower() in ("1", "true", "on", "yes", "y")
