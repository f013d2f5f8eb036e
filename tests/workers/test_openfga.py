"""With HERMETIC_OPENFGA_URL set, the tests that take `client` run against that server."""

import json
import os
import re
from pathlib import Path

import pytest
from openfga_sdk import ClientConfiguration, CreateStoreRequest, ReadRequestTupleKey
from openfga_sdk.exceptions import NotFoundException
from openfga_sdk.sync import OpenFgaClient

from workers.openfga_stand_in import serve
from workers.support import write_tests

REAL_SERVER = os.environ.get("HERMETIC_OPENFGA_URL")
pytestmark = pytest.mark.large if REAL_SERVER else pytest.mark.medium

FILL = """
        import openfga_sdk as fga
        from openfga_sdk.client.models import ClientTuple
        from openfga_sdk.sync import OpenFgaClient

        MODEL = {"schema_version": "1.1", "type_definitions": [
            {"type": "user"},
            {"type": "doc", "relations": {"reader": {"this": {}}}, "metadata": {
                "relations": {"reader": {"directly_related_user_types": [{"type": "user"}]}}}},
        ]}

        def fill(store):
            url = os.environ["HERMETIC_OPENFGA_URL"]
            with OpenFgaClient(fga.ClientConfiguration(api_url=url, store_id=store)) as client:
                assert client.read(fga.ReadRequestTupleKey()).tuples == []
                client.write_authorization_model(fga.WriteAuthorizationModelRequest(**MODEL))
                for doc in range(5):
                    client.write_tuples(
                        [ClientTuple(f"user:{n}", "reader", f"doc:{doc}") for n in range(50)]
                    )
            pathlib.Path(f"{store}.store").touch()
            return store
"""
TWICE = """
        @pytest.mark.parametrize("turn", range(2))
        def test_fills(worker_openfga_store, turn): fill(worker_openfga_store)
"""
MANUAL = Path(__file__).parents[2] / "docs" / "openfga.md"
# Long enough for pytest to cut their middles out, and with characters that a form encodes.
SECRET = "Zq7x+/=&" * 40
ACCESS_TOKEN = "Jw9k" * 200


@pytest.fixture
def stand_in(project, monkeypatch):
    with serve() as server:
        monkeypatch.setenv("HERMETIC_OPENFGA_URL", server.url)
        yield server


@pytest.fixture
def client(request, project, monkeypatch):
    url = REAL_SERVER or request.getfixturevalue("stand_in").url
    monkeypatch.setenv("HERMETIC_OPENFGA_URL", url)
    with OpenFgaClient(ClientConfiguration(api_url=url)) as client:
        yield client


@pytest.fixture
def foreign_stores(client):
    """More than a page of them, each with a worker's name."""
    stores = {client.create_store(CreateStoreRequest("test_worker_gw0")).id for _ in range(101)}
    yield stores
    for store in stores:
        client.set_store_id(store)
        client.delete_store()


def existing(client):
    stores, token = set(), None
    while token != "":
        page = client.list_stores({"continuation_token": token})
        stores |= {store.id for store in page.stores}
        token = page.continuation_token
    return stores


def used():
    return {path.stem for path in Path().glob("*.store")}


def test_each_worker_has_one_store_cleared_between_tests_and_deleted(project, client):
    write_tests(project, FILL + TWICE)
    project.runpytest_subprocess("-n2", "--dist=each").assert_outcomes(passed=4, warnings=0)
    assert len(used()) == 2
    assert not used() & existing(client)


@pytest.mark.slow
def test_only_a_dead_runs_store_is_reclaimed(project, client, foreign_stores, start):
    write_tests(project, FILL + TWICE)
    source = "\n        def test_it(worker_openfga_store): hold(fill(worker_openfga_store))"
    write_tests(project, FILL + source, "test_first")
    first = start("test_first.py")
    store = first.holding()
    project.runpytest_subprocess("test_inner.py").assert_outcomes(passed=2)
    assert store in existing(client)
    first.kill()
    project.runpytest_subprocess("test_inner.py").assert_outcomes(passed=2)
    assert store not in existing(client)
    assert foreign_stores <= existing(client)


def test_only_get_store_notices_that_a_store_is_deleted(client):
    client.set_store_id(client.create_store(CreateStoreRequest("deleted")).id)
    client.delete_store()
    client.delete_store()
    assert client.read(ReadRequestTupleKey()).tuples == []
    with pytest.raises(NotFoundException):
        client.get_store()


def test_the_test_after_one_that_deletes_its_store_gets_one_that_exists(project, client):
    source = """
        @pytest.mark.parametrize("turn", range(3))
        def test_deletes(worker_openfga_store, turn):
            url, store = os.environ["HERMETIC_OPENFGA_URL"], fill(worker_openfga_store)
            with OpenFgaClient(fga.ClientConfiguration(api_url=url, store_id=store)) as client:
                assert client.get_store().id == store
                client.delete_store()
    """
    write_tests(project, FILL + source)
    project.runpytest_subprocess().assert_outcomes(passed=3, warnings=0)
    assert len(used()) == 3


def test_another_machines_store_is_reclaimed_only_after_a_day(project, stand_in):
    _, recent = stand_in.create("test_worker_gw0 pytest-hermetic 0123456789-99999999")
    _, old = stand_in.create("test_worker_gw1 pytest-hermetic 0123456789-1")
    old["created_at"] = "2020-01-01T00:00:00Z"
    project.makepyfile("def test_it(worker_openfga_store): pass")
    project.runpytest_subprocess().assert_outcomes(passed=1)
    assert list(stand_in.stores) == [recent["id"]]


def test_a_failed_clean_up_is_a_warning_and_the_next_test_gets_a_new_store(project, stand_in):
    stand_in.refuses = lambda method, path, body: method == "DELETE" or "deletes" in body
    write_tests(project, FILL + TWICE)
    result = project.runpytest_subprocess()
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines(["*the clean-up failed*", "*could not delete the store*"])
    assert len(used()) == 2


def test_a_preshared_key_is_sent(project, stand_in, monkeypatch):
    stand_in.token = "sesame"
    project.makepyfile("def test_it(worker_openfga_store): pass")
    result = project.runpytest_subprocess()
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines("*The server wants credentials. Set openfga_token*")
    monkeypatch.setenv("HERMETIC_OPENFGA_TOKEN", "barley")
    project.runpytest_subprocess().stdout.fnmatch_lines("*refused the preshared key*")
    monkeypatch.setenv("HERMETIC_OPENFGA_TOKEN", "sesame")
    project.runpytest_subprocess().assert_outcomes(passed=1)


def test_without_a_url_the_error_says_how_to_set_one(project):
    project.makepyfile("def test_it(worker_openfga_store): pass")
    result = project.runpytest_subprocess()
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(["*no URL is set*", "*HERMETIC_OPENFGA_URL*"])


def preshared(stand_in):
    stand_in.token = ACCESS_TOKEN
    return {"url": stand_in.url, "token": ACCESS_TOKEN}


def oidc(stand_in):
    stand_in.token = ACCESS_TOKEN
    client = {"client_id": "tests", "client_secret": SECRET, "audience": "fga"}
    stand_in.client = client | {"scope": "read write"}
    return client | {"url": stand_in.url, "token_issuer": stand_in.url, "scopes": ["read", "write"]}


@pytest.fixture
def configure(project, stand_in, monkeypatch):
    monkeypatch.delenv("HERMETIC_OPENFGA_URL")

    def configure(settings, where="environment"):
        texts = {n: v if isinstance(v, str) else " ".join(v) for n, v in settings.items()}
        if where == "pyproject":
            lines = [f"openfga_{name} = {json.dumps(value)}" for name, value in settings.items()]
            project.makepyprojecttoml("\n".join(["[tool.pytest-hermetic.workers]", *lines]))
        elif where == "ini":
            lines = [f"hermetic_workers_openfga_{name} = {text}" for name, text in texts.items()]
            project.makeini("\n".join(["[pytest]", *lines]))
        else:
            for name, text in texts.items():
                monkeypatch.setenv(f"HERMETIC_OPENFGA_{name.upper()}", text)

    return configure


def run_showing_everything(project):
    result = project.runpytest_subprocess(
        "-l", "--tb=long", "--junitxml=j.xml", "--log-level=DEBUG"
    )
    shown = result.stdout.str() + result.stderr.str() + Path("j.xml").read_text()
    assert not re.findall(".*(?:Zq7x|Jw9k).*", shown)
    return result


@pytest.mark.repeats
@pytest.mark.parametrize("where", ["pyproject", "ini", "environment"])
@pytest.mark.parametrize("credentials", [preshared, oidc])
def test_the_manuals_example_passes(project, stand_in, configure, credentials, where):
    configure(credentials(stand_in), where)
    project.makepyfile(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
    project.runpytest_subprocess("--hermetic=strict").assert_outcomes(passed=1, warnings=0)
    assert len(stand_in.with_model) == 1
    assert not stand_in.stores


def test_each_test_gets_its_own_configuration_which_suits_the_async_client(
    project, stand_in, configure
):
    configure(oidc(stand_in))
    project.makepyfile("""
        import asyncio, openfga_sdk, pytest

        async def store_of(configuration):
            async with openfga_sdk.OpenFgaClient(configuration) as client:
                return (await client.get_store()).id

        @pytest.mark.parametrize("turn", range(2))
        def test_it(worker_openfga_config, worker_openfga_store, turn):
            assert asyncio.run(store_of(worker_openfga_config)) == worker_openfga_store
            worker_openfga_config.store_id = None
            worker_openfga_config.credentials.configuration.client_id = "changed"
    """)
    project.runpytest_subprocess().assert_outcomes(passed=2)


def test_a_small_test_is_refused_the_configuration_before_a_store_is_made(project, stand_in):
    requests = []
    stand_in.refuses = lambda *request: requests.append(request)
    project.makepyfile("""
        import pytest

        @pytest.mark.small
        def test_it(worker_openfga_config): pass
    """)
    result = project.runpytest_subprocess("--hermetic=strict")
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines("*worker_openfga_config fixture*")
    assert requests == []


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"token": ACCESS_TOKEN},
            "*both set. Remove either openfga_token *, or openfga_client_id*",
        ),
        ({"client_secret": ""}, "*incomplete. Set openfga_client_secret (HERMETIC_OPENFGA_CLIENT*"),
        ({"client_id": "", "token_issuer": ""}, "*Set openfga_client_id * openfga_token_issuer *"),
        ({"token_issuer": "ftp://127.0.0.1"}, "Check openfga_token_issuer *"),
        ({"client_secret": SECRET + "x"}, "The issuer at http://127.0.0.1:* gave no access token*"),
    ],
    ids=["conflict", "no secret", "no id or issuer", "bad issuer", "wrong secret"],
)
def test_bad_credentials_are_named_and_not_shown(project, stand_in, configure, change, message):
    configure(oidc(stand_in) | change)
    project.makepyfile("def test_it(worker_openfga_config): pass")
    result = run_showing_everything(project)
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(message)


def test_a_refused_access_token_is_told_from_a_refused_client(project, stand_in, configure):
    configure(oidc(stand_in))
    stand_in.refuses = lambda *request: True
    project.makepyfile("def test_it(worker_openfga_store): pass")
    run_showing_everything(project).stdout.fnmatch_lines("*refused the issuer's access token*")


@pytest.mark.slow
@pytest.mark.parametrize("credentials", [preshared, oidc])
def test_a_failure_in_the_sdk_shows_no_secret(project, stand_in, configure, credentials):
    configure(credentials(stand_in))
    project.makepyfile("""
        import asyncio, socket, openfga_sdk, pytest
        from openfga_sdk.sync import OpenFgaClient

        async def read(configuration):
            async with openfga_sdk.OpenFgaClient(configuration) as client:
                await client.read_authorization_models()

        @pytest.fixture(params=["refused", "unreachable"])
        def configuration(request, worker_openfga_config):
            with socket.socket() as closed:
                closed.bind(("127.0.0.1", 0))
                if request.param == "unreachable":
                    worker_openfga_config.api_url = f"http://127.0.0.1:{closed.getsockname()[1]}"
                worker_openfga_config.retry_params = openfga_sdk.configuration.RetryParams(0)
                yield worker_openfga_config

        def test_sync(configuration):
            mine = "still shown".upper()
            OpenFgaClient(configuration).read_authorization_models()

        def test_async(configuration):
            asyncio.run(read(configuration))

        def test_compares(worker_openfga_config):
            assert vars(worker_openfga_config.credentials.configuration) == {}
    """)
    result = run_showing_everything(project)
    result.assert_outcomes(failed=5)
    result.stdout.fnmatch_lines(["mine *= 'STILL SHOWN'", "E*NotFoundException*"])
