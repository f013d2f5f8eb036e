"""What Python and HTTP clients do differently on macOS, over stand-ins for its own parts."""

import _osx_support
import contextlib
import importlib
import multiprocessing
import os
import platform
import socket
import ssl
import sys
import types
import urllib.request
from pathlib import Path
from unittest import mock

import pytest
import store
from world import NOTE

pytestmark = pytest.mark.small

# System Settings as they come: no proxy, and a range of addresses that would bypass one.
sys.modules["_scproxy"] = types.SimpleNamespace(
    _get_proxies=dict,
    _get_proxy_settings=lambda: {"exclude_simple": False, "exceptions": ("*.local", "169.254/16")},
)
with mock.patch.object(sys, "platform", "darwin"):
    importlib.reload(urllib.request)
assert "requests" not in sys.modules
httpx, requests, responses, respx = map(__import__, ("httpx", "requests", "responses", "respx"))

URL = "https://shop.invalid/"
CERTIFI = Path(store.__file__).with_name("cacert.pem")
CERTIFI.symlink_to("/opt/homebrew/etc/ca-certificates/cert.pem")


@responses.activate
def test_requests_asks_the_system_about_proxies():
    assert requests.utils.proxy_bypass is urllib.request.proxy_bypass
    responses.get(URL, body="x")
    assert requests.get(URL).text == "x"


@respx.mock
def test_httpx_asks_the_system_about_proxies():
    respx.get(URL).respond(text="x")
    assert httpx.get(URL).text == "x"


def test_network_caught_looking_a_name_up_by_hand():
    with contextlib.suppress(OSError):
        socket.gethostbyname("shop.invalid")


@pytest.mark.parametrize(
    "bundle",
    [
        "/private/etc/ssl/cert.pem",
        "/opt/homebrew/etc/openssl@3/cert.pem",
        "/usr/local/etc/openssl@3/cert.pem",
        pytest.param(CERTIFI, id="homebrews_certifi"),
    ],
)
def test_a_bundle_of_certificates(bundle):
    with contextlib.suppress(FileNotFoundError):
        ssl.create_default_context(cafile=bundle)


def test_filesystem_caught_with_another_file_of_homebrews():
    with contextlib.suppress(FileNotFoundError):
        ssl.create_default_context(cafile="/opt/homebrew/etc/shop/cert.pem")


def test_facts_about_the_machine():
    assert platform.mac_ver()
    assert _osx_support._get_system_version() == ""


def test_a_module_that_lies_behind_a_link():
    assert Path(store.__file__).resolve().with_name("rates.txt").read_text()


def test_filesystem_caught_in_a_temporary_folder_behind_a_link():
    Path(os.environ["TMPDIR"], NOTE.parent.name, NOTE.name).read_text()


def test_process_caught_with_spawn_as_the_default():
    multiprocessing.set_start_method("spawn")
    child = multiprocessing.Process(target=int)
    child.start()
    child.join()
