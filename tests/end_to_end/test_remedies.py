"""Each remedy that a message offers, carried out in a small test, in strict mode."""

import asyncio
import io
import json
import socket
import subprocess
import threading
import time
from pathlib import Path
from unittest import mock

import fakeredis
import fastapi
import httpx
import mongomock
import pytest
import requests
import responses
import respx
from fastapi.testclient import TestClient

from support.runs import PATIENT, ROOT, outcomes

pytestmark = pytest.mark.small

SHOP = ROOT / "docs" / "examples" / "shop"
URL = "http://localhost:1/"


@responses.activate
@respx.mock
def test_answer_a_request_in_memory():
    responses.get(URL, body="x")
    respx.get(URL).respond(text="x")
    assert requests.get(URL).text == httpx.get(URL).text == "x"


def test_use_a_test_client_or_a_socket_pair():
    app = fastapi.FastAPI()
    app.get("/")(lambda: "x")
    left, right = socket.socketpair()
    with left, right:
        left.sendall(TestClient(app).get("/").content)
        assert right.recv(9) == b'"x"'


def test_use_pyfakefs(fs):
    fs.create_file("/order.json", contents="{}")
    assert Path("/order.json").read_text() == "{}"


def test_pass_a_stream():
    assert json.load(io.StringIO("{}")) == {}


@pytest.fixture(scope="module")
def settings_text():
    return (SHOP / "pyproject.toml").read_text()


def test_read_data_in_a_wider_fixture(settings_text):
    assert "pytest-hermetic" in settings_text


def test_replace_the_call_that_starts_a_process():
    with mock.patch("subprocess.run") as run:
        subprocess.run(["true"])
    run.assert_called_once_with(["true"])


def test_use_fakeredis_or_mongomock():
    assert fakeredis.FakeRedis().incr("orders") == 1
    assert mongomock.MongoClient().shop.orders.count_documents({}) == 0


def test_wait_for_the_event_itself():
    async def main():
        asyncio.get_running_loop().call_soon((done := asyncio.Event()).set)
        return await done.wait()

    threading.Thread(target=(done := threading.Event()).set).start()
    assert done.wait(10)
    assert asyncio.run(main())


def test_replace_sleep(monkeypatch):
    monkeypatch.setattr(time, "sleep", (pauses := []).append)
    time.sleep(60)
    assert pauses == [60]


@pytest.mark.medium
def test_the_shops_mended_tests_pass_and_the_others_fail(project):
    """They pass a fake client, repository and sleep, and call a program's function directly."""
    for name, outcome in outcomes(project.report(SHOP, "--hermetic=strict")).items():
        assert outcome == ("passed" if name.endswith("_mended") else "failed")


@pytest.mark.medium
def test_the_shop_shows_one_violation_of_each_rule_and_exits_0(project):
    result = project.report(SHOP, PATIENT)
    assert result.ret == 0
    resources = ("database", "filesystem", "network", "process", "sleep")
    assert result.json["summary"]["violations"] == dict.fromkeys(resources, 1)


@pytest.mark.medium
def test_the_size_that_is_offered_passes(project):
    import shutil

    shutil.copytree(SHOP, project.path, dirs_exist_ok=True)
    assert project.run("--hermetic=strict").stdout.str().count("@pytest.mark.medium, the") >= 5
    tests = project.path / "tests" / "test_shop.py"
    tests.write_text(tests.read_text().replace("mark.small", "mark.medium"))
    project.run("--hermetic=strict").assert_outcomes(passed=10)
