"""OpenSSL opens keys and certificates by itself."""

import contextlib
import os
import ssl
from pathlib import Path

import certifi
import pytest
from world import DIR, NOTE

pytestmark = pytest.mark.small

BUNDLE = Path(certifi.where()).read_text(encoding="ascii", errors="ignore")


@pytest.fixture
def context():
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@pytest.mark.parametrize("method", ["load_cert_chain", "load_verify_locations", "load_dh_params"])
def test_caught_loading(context, method):
    with contextlib.suppress(ssl.SSLError):
        getattr(context, method)(str(NOTE) if os.name == "nt" else NOTE)


def test_caught_with_a_key_beside_an_exempt_certificate(context):
    with contextlib.suppress(ssl.SSLError):
        context.load_cert_chain(certifi.where(), keyfile=NOTE)


def test_caught_with_a_key_in_the_systems_folder(context):
    with contextlib.suppress(OSError):
        context.load_cert_chain("/etc/ssl/private/no-such-key.pem")


def test_caught_with_a_folder_of_certificates():
    ssl.create_default_context(capath=DIR)


def test_the_default_bundle():
    ssl.create_default_context()


def test_the_systems_bundle_by_name(context):
    with contextlib.suppress(OSError):
        context.load_verify_locations("/etc/ssl/certs/ca-certificates.crt")
    context.load_verify_locations(capath=ssl.get_default_verify_paths().openssl_capath)


def test_certifis_bundle(context):
    context.load_verify_locations(certifi.where())


def test_a_bundle_that_the_environment_names(context, monkeypatch):
    monkeypatch.setenv("SSL_CERT_DIR", str(DIR))
    context.load_verify_locations(capath=DIR)


def test_certificates_as_text(context):
    context.load_verify_locations(cadata=BUNDLE)
