"""These run in a network namespace, where FAR is a second address of the loopback device."""

import asyncio
import contextlib
import http.server
import socket
from pathlib import Path

import duckdb
import grpc
import psycopg
import psycopg2
import pycurl
import pymysql
import pytest
import world
from platforms import skip_on_windows, uvloop

pytestmark = pytest.mark.medium

FAR = "198.18.0.1"
world.servers[:] = [world.Server((FAR, world.PORT))]
PORT = world.PORT
LISTENER = socket.create_server(("", 0))
OLD = {
    host: socket.create_connection((host, LISTENER.getsockname()[1])) for host in (FAR, "127.0.0.1")
}
REFUSED = (psycopg.Error, psycopg2.Error, pymysql.Error, grpc.RpcError)
QUICK = "sslmode=disable"


def curl(url, **options):
    handle = pycurl.Curl()
    handle.setopt(pycurl.URL, url)
    for name, value in options.items():
        handle.setopt(getattr(pycurl, name), value)
    handle.duphandle().perform_rb()


def with_environment(action, **variables):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        action()


def from_service_file(host):
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "services")
        file.write_text(f"[other]\nhost=/tmp\n[shop]\nhost={host}\nport={PORT}\n")
        with_environment(lambda: psycopg2.connect(f"service=shop {QUICK}"), PGSERVICEFILE=str(file))


def call(target):
    with grpc.insecure_channel(target) as channel:
        channel.unary_unary("/a/b")(b"", timeout=0.1)


async def stream(host):
    (await asyncio.open_connection(host, PORT))[1].close()


def psycopg_async(host):
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(psycopg.AsyncConnection.connect(QUICK, host=host, port=PORT))


def mysqlclient(host):
    driver = pytest.importorskip("MySQLdb")
    with contextlib.suppress(driver.Error):
        driver.connect(host=host, port=PORT)


def duckdb_reads(host):
    settings = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with contextlib.suppress(duckdb.Error):
        duckdb.connect(config=settings).sql(f"select * from read_csv('http://{host}:{PORT}/a')")


WAYS = {
    "socket": lambda host: socket.create_connection((host, PORT)).close(),
    "bytes": lambda host: socket.create_connection((host.encode(), PORT)).close(),
    "mapped": lambda host: socket.create_connection((f"::ffff:{host}", PORT)).close(),
    "old_socket": lambda host: OLD[host].sendall(b"x"),
    "uvloop": lambda host: uvloop.run(stream(host)),
    "psycopg2_url": lambda host: psycopg2.connect(f"postgresql://u:p%40@{host}:{PORT}/d?{QUICK}"),
    "psycopg2_query": lambda host: psycopg2.connect(
        f"postgres:///d?host={host}&port={PORT}&{QUICK}"
    ),
    "psycopg2_hostaddr": lambda host: psycopg2.connect(
        QUICK, host="localhost", hostaddr=host, port=PORT
    ),
    "psycopg2_second_host": lambda host: psycopg2.connect(
        f"host='127.0.0.1,{host}' port=1,{PORT} {QUICK}"
    ),
    "psycopg2_class": lambda host: psycopg2.extensions.connection(
        f"host={host} port={PORT} {QUICK}"
    ),
    "psycopg2_PGHOST": lambda host: with_environment(
        lambda: psycopg2.connect(QUICK, port=PORT), PGHOST=host
    ),
    "psycopg2_service": from_service_file,
    "psycopg": lambda host: psycopg.connect(QUICK, host=host, port=PORT),
    "psycopg_PGHOST": lambda host: with_environment(
        lambda: psycopg.connect(QUICK, port=PORT), PGHOST=host
    ),
    "psycopg_async": psycopg_async,
    "pymysql": lambda host: pymysql.connect(host=host, port=PORT),
    "mysqlclient": mysqlclient,
    "curl": lambda host: curl(f"http://user:pw@{host}:{PORT}/a@b"),
    "curl_url_object": lambda host: curl("", CURLU=pycurl.CurlUrl(f"http://{host}:{PORT}/")),
    "curl_no_scheme": lambda host: curl(f"{host}:{PORT}"),
    "curl_proxy": lambda host: curl(
        f"http://127.0.0.1:{PORT}/", PROXY=f"{host}:{PORT}", NOPROXY=""
    ),
    "curl_resolve": lambda host: curl(
        f"http://localhost:{PORT}/", RESOLVE=[f"localhost:{PORT}:{host}"]
    ),
    "curl_connect_to": lambda host: curl("http://localhost/", CONNECT_TO=[f"::{host}:{PORT}"]),
    "grpc": lambda host: call(f"{host}:{PORT}"),
    "grpc_dns": lambda host: call(f"dns:///{host}:{PORT}"),
    "grpc_ipv4": lambda host: call(f"ipv4:127.0.0.1:{PORT},{host}:{PORT}"),
    "duckdb": duckdb_reads,
}


@pytest.mark.parametrize("way", WAYS)
def test_caught_leaving_this_machine(way, pytestconfig):
    if way == "mapped" and pytestconfig.getoption("hermetic") == "warn":
        skip_on_windows("an IPv6 socket there cannot reach an IPv4 address")
    with contextlib.suppress(*REFUSED):
        WAYS[way](FAR)


@pytest.mark.parametrize("way", WAYS)
def test_staying_on_this_machine(way):
    if way == "mapped":
        skip_on_windows("an IPv6 socket there cannot reach an IPv4 address")
    with contextlib.suppress(*REFUSED):
        WAYS[way]("127.0.0.1")


def test_keyword_beats_PGHOST(monkeypatch):
    monkeypatch.setenv("PGHOST", FAR)
    with pytest.raises(psycopg2.OperationalError):
        psycopg2.connect(QUICK, host="localhost", port=PORT)


def test_url_that_is_only_a_value():
    assert duckdb.sql(f"select 'http://{FAR}/'").fetchall()


@pytest.mark.parametrize("sql", ["1 -- from {}", "'a' is distinct from {}", "trim('/' from {})"])
def test_url_that_follows_from_and_is_no_source(sql):
    assert duckdb.sql("select " + sql.format(f"'http://{FAR}/'")).fetchall()


def test_server_on_every_interface():
    http.server.HTTPServer(("", 0), http.server.BaseHTTPRequestHandler).server_close()


def test_unix_socket():
    curl("http://shop/", UNIX_SOCKET_PATH=world.UNIX)


def test_learning_this_machines_address():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.connect((FAR, PORT))
        assert udp.getsockname()[0] == FAR


def test_caught_at_the_first_send_after_that():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.connect((FAR, PORT))
        udp.send(b"x")


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_caught_sending_a_datagram_from_a_loop(run):
    async def main():
        opening = asyncio.get_running_loop().create_datagram_endpoint
        transport, _ = await opening(asyncio.DatagramProtocol, remote_addr=(FAR, PORT))
        with contextlib.closing(transport):
            transport.sendto(b"x")

    run(main())
