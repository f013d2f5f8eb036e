"""A medium test's child process may use this machine freely, and loading the guard is slow.

So the child loads the guard only when a function here sees a call that may go further. Every such
child runs this file as it starts, so the file imports nothing.
"""

_HERE = (None, "", "localhost", "::1", "::", "0.0.0.0")
_SEPARATORS = str.maketrans(dict.fromkeys("|;&()`'\"", " ") | {"\\": "/"})
PROGRAMS = """apt apt-get createdb createuser curl dropdb dropuser git mariadb mariadb-admin
    mariadb-dump mysql mysqladmin mysqldump nc ncat netcat npm pg_dump pg_dumpall pg_isready
    pg_restore pip pnpm psql redis-cli rsync scp sftp ssh uv valkey-cli wget yarn"""
_PROGRAMS = {*PROGRAMS.split(), "-mpip", "-muv"}


def _text(word: object) -> str:
    return word.decode(errors="replace") if isinstance(word, bytes) else str(word)


def _host(host: object, *_: object, **__: object) -> bool:
    text = host if host is None else _text(host)
    numbers = (text or "").split(".")
    is_loopback = len(numbers) == 4 and numbers[0] == "127"
    return not (
        text in _HERE or (is_loopback and all(n.isdecimal() and int(n) < 256 for n in numbers))
    )


def _address(*args: object) -> bool:
    """The address comes last. That of a Unix socket is no tuple."""
    return isinstance(args[-1], tuple) and _host(args[-1][0])


def _program(*args: object) -> bool:
    lists = (each if isinstance(each, list | tuple) else [each] for each in args)
    line = " ".join(_text(word) for each in lists for word in each if not hasattr(word, "keys"))
    names = (word.rpartition("/")[2].lower() for word in line.translate(_SEPARATORS).split())
    return any(name.partition(".")[0].rstrip("0123456789") in _PROGRAMS for name in names)


NEEDS_GUARD = {
    # Python resolves a name before it raises the event, and a look-up's event has no flags.
    **{f"socket:socket.{name}": _address for name in ("bind", "connect", "connect_ex", "sendto")},
    "socket:socket.sendmsg": lambda *args: len(args) == 5 and _address(*args),
    # asyncio on Windows hands its sockets to the system, and raises no event.
    "asyncio.windows_events:IocpProactor.connect": _address,
    "asyncio.windows_events:IocpProactor.sendto": _address,
    "socket:getaddrinfo": _host,
    "socket:getnameinfo": lambda address, *_: _address(address),
    **{
        f"socket.{name}": _address
        for name in ("bind", "connect", "getnameinfo", "sendmsg", "sendto")
    },
    **{f"socket.{name}": _host for name in ("getaddrinfo", "gethostbyaddr", "gethostbyname")},
    **{f"os.{name}": _program for name in ("exec", "posix_spawn", "spawn", "system")},
    "subprocess.Popen": lambda program, words, *_: _program(program, words),
}
