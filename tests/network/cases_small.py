import _socket
import asyncio
import contextlib
import socket
import ssl
import urllib.request

import aiohttp
import grpc
import httpx
import pycurl
import pytest
import requests
import responses
import respx
import trio
from platforms import uvloop
from store import early
from world import ADDRESS, DIR, PORT, UNIX, URL, Server, dial

pytestmark = pytest.mark.small

LISTENER = socket.create_server(("127.0.0.1", 0))
OLD = socket.create_connection(LISTENER.getsockname())
PEER, _ = LISTENER.accept()
PEER.sendall(b"x" * 100)
socket.create_connection(LISTENER.getsockname()).close()
OLD_UDP = socket.socket(type=socket.SOCK_DGRAM)
OLD_UDP.connect(ADDRESS)
OLD_TLS = ssl.create_default_context().wrap_socket(
    socket.create_connection(LISTENER.getsockname()),
    server_hostname="localhost",
    do_handshake_on_connect=False,
)
OLD_TLS.setblocking(False)
ELSEWHERE = Server().address
OLD_CHANNEL = grpc.insecure_channel(f"127.0.0.1:{ELSEWHERE[1]}")
OLD_CURL = pycurl.Curl()
OLD_CURL.setopt(pycurl.URL, URL)
OLD_PAIR = socket.socketpair()


def on(kind, action, family=socket.AF_INET):
    with socket.socket(family, kind) as sock:
        action(sock)


def listen_on_a_free_port(sock):
    sock.bind(("127.0.0.1", 0))
    sock.listen()


def raw():
    with contextlib.closing(_socket.socket()) as sock:
        sock.connect(ADDRESS)


def curl_multi():
    curl, multi = pycurl.Curl(), pycurl.CurlMulti()
    curl.setopt(curl.URL, URL.encode())
    multi.add_handle(curl)
    multi.remove_handle(curl)


def grpc_server():
    from concurrent.futures import ThreadPoolExecutor

    grpc.server(ThreadPoolExecutor(1)).add_insecure_port("127.0.0.1:0")


TCP, UDP = socket.SOCK_STREAM, socket.SOCK_DGRAM
ACTIONS = {
    "connect": dial,
    "connect_ex": lambda: on(TCP, lambda s: s.connect_ex(ADDRESS)),
    "connect_by_name": lambda: on(TCP, lambda s: s.connect(("localhost", PORT))),
    "bound_in_conftest": lambda: early.create_connection(ADDRESS).close(),
    "c_class": raw,
    "unix": lambda: on(TCP, lambda s: s.connect(UNIX), socket.AF_UNIX),
    "unix_bind": lambda: on(TCP, lambda s: s.bind(str(DIR / "new")), socket.AF_UNIX),
    "sendto": lambda: on(UDP, lambda s: s.sendto(b"x", ADDRESS)),
    "sendto_with_flags": lambda: on(UDP, lambda s: s.sendto(b"x", 0, ADDRESS)),
    "sendmsg": lambda: on(UDP, lambda s: s.sendmsg([b"x"], [], 0, ADDRESS)),
    "udp_bind": lambda: on(UDP, lambda s: s.bind(("127.0.0.1", 0))),
    "listen": lambda: on(TCP, listen_on_a_free_port),
    "getaddrinfo": lambda: socket.getaddrinfo(b"LocalHost", 80),
    "gethostbyname_ex": lambda: socket.gethostbyname_ex("localhost"),
    "gethostbyaddr": lambda: socket.gethostbyaddr("127.0.0.1"),
    "getnameinfo": lambda: socket.getnameinfo(ADDRESS, 0),
    "old_send": lambda: OLD.send(b"x"),
    "old_sendmsg": lambda: OLD.sendmsg([b"x"]),
    "old_recv": lambda: OLD.recv(1),
    "old_makefile": lambda: OLD.makefile("rb", 0).read(1),
    "old_udp": lambda: OLD_UDP.send(b"x"),
    "old_accept": lambda: LISTENER.accept()[0].close(),
    "old_tls": lambda: OLD_TLS.sendall(b"x"),
    "urllib": lambda: urllib.request.urlopen(URL).close(),
    "requests": lambda: requests.get(URL),
    "httpx": lambda: httpx.get(URL),
    "old_curl": OLD_CURL.perform_rb,
    "curl_multi": curl_multi,
    "grpc_channel": lambda: grpc.insecure_channel(f"127.0.0.1:{PORT}").close(),
    "grpc_server": grpc_server,
    "old_grpc": lambda: OLD_CHANNEL.unary_unary("/a/b")(b"", timeout=0.1),
}


@pytest.mark.parametrize("name", ACTIONS)
def test_caught(name):
    with contextlib.suppress(grpc.RpcError, ssl.SSLWantReadError):
        ACTIONS[name]()


async def connection(loop):
    (await asyncio.open_connection(*ADDRESS))[1].close()


async def unix_connection(loop):
    (await asyncio.open_unix_connection(UNIX))[1].close()


async def server(loop):
    (await loop.create_server(asyncio.Protocol, "127.0.0.1", 0)).close()


async def datagrams(loop):
    made = await loop.create_datagram_endpoint(asyncio.DatagramProtocol, remote_addr=ADDRESS)
    made[0].close()


async def look_up(loop):
    await loop.getaddrinfo("localhost", 80)


async def aiohttp_get(loop):
    async with aiohttp.ClientSession() as client, client.get(URL):
        pass


async def grpc_aio(loop):
    await grpc.aio.insecure_channel(f"127.0.0.1:{PORT}").close()


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
@pytest.mark.parametrize(
    "action", [connection, unix_connection, server, datagrams, look_up, aiohttp_get, grpc_aio]
)
def test_caught_in_a_loop(run, action):
    async def main():
        await action(asyncio.get_running_loop())

    run(main())


@pytest.fixture(scope="module", params=[asyncio, uvloop], ids=["asyncio", "uvloop"])
def old_stream(request):
    with asyncio.Runner(loop_factory=request.param.new_event_loop) as runner:
        _, writer = runner.run(asyncio.open_connection(*LISTENER.getsockname()))
        yield runner, writer
        writer.close()


def test_caught_on_an_old_stream(old_stream):
    runner, writer = old_stream

    async def main():
        writer.write(b"x")

    runner.run(main())


@pytest.fixture(scope="module")
def old_aio_channel():
    async def make():
        return grpc.aio.insecure_channel(f"127.0.0.1:{ELSEWHERE[1]}")

    with asyncio.Runner() as runner:
        channel = runner.run(make())
        yield runner, channel
        runner.run(channel.close())


def test_caught_on_an_old_aio_channel(old_aio_channel):
    runner, channel = old_aio_channel

    async def main():
        with contextlib.suppress(grpc.RpcError):
            await channel.unary_unary("/a/b")(b"", timeout=0.1)

    runner.run(main())


def test_caught_in_trio():
    async def main():
        await (await trio.open_tcp_stream(*ADDRESS)).aclose()

    trio.run(main)


def test_socket_that_never_connects_or_listens():
    on(TCP, lambda s: s.bind(("127.0.0.1", 0)))


def test_old_socket_pair():
    OLD_PAIR[0].sendall(b"x")
    assert OLD_PAIR[1].recv(1) == b"x"


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_stream_over_a_socket_pair(run):
    async def main():
        left, right = socket.socketpair()
        _, writer = await asyncio.open_connection(sock=left)
        reader, other = await asyncio.open_connection(sock=right)
        writer.write(b"x")
        assert await reader.read(1) == b"x"
        writer.close()
        other.close()
        assert await asyncio.get_running_loop().getaddrinfo("127.0.0.1", 80)

    run(main())


@pytest.mark.parametrize("host", ["127.0.0.1", b"::1", None])
def test_numeric_address(host):
    assert socket.getaddrinfo(host, 80)


def test_flags_that_forbid_a_look_up():
    assert socket.getnameinfo(ADDRESS, socket.NI_NUMERICHOST)[0] == "127.0.0.1"
    with pytest.raises(socket.gaierror):
        socket.getaddrinfo("localhost", 80, flags=socket.AI_NUMERICHOST)


def test_wrong_arguments_get_pythons_own_error():
    with socket.socket() as sock:
        with pytest.raises(TypeError, match="connect"):
            sock.connect()
        with pytest.raises(TypeError, match="AF_INET address must be tuple"):
            sock.connect("nowhere")


def test_fake_socket_under_create_connection(monkeypatch):
    from unittest import mock

    monkeypatch.setattr(socket, "socket", mock.create_autospec(socket.socket))
    socket.create_connection(ADDRESS).connect.assert_called_once_with(ADDRESS)


@responses.activate
def test_responses():
    responses.get(URL, body="x")
    assert requests.get(URL).text == "x"


@respx.mock
def test_respx():
    respx.get(URL).respond(text="x")
    assert httpx.get(URL).text == "x"
