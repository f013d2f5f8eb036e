"""Reads Redis commands as a client sends them, to see which other databases they reach.

A client of database 3 can still reach database 0, with SELECT, MOVE or a script.
"""

import re
from itertools import pairwise

WHOLE_SERVER = ""
REMOVE_KEYS = (
    b"EVAL",
    b"for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('UNLINK', key) end "
    b"return redis.status_reply('OK')",
    b"0",
)
"""It does what FLUSHDB does, and spares the search module's indexes."""

_SERVER_WIDE = {b"SHUTDOWN", b"REPLICAOF", b"SLAVEOF", b"FAILOVER", b"DEBUG", b"MIGRATE"}
_SERVER_WIDE |= {b"FUNCTION FLUSH", b"FUNCTION RESTORE"}
_SCRIPTS = {b"EVAL": 1, b"EVAL_RO": 1, b"SCRIPT": -1, b"FUNCTION": -1}  # where the script is
_IN_A_SCRIPT = re.compile(rb"""(?i)call\s*\(\s*["'](select|flushall|swapdb|move)["']""")


def unpack(data: bytes) -> list[list[bytes]]:
    commands: list[list[bytes]] = []
    at = 0
    while at < len(data):
        end = data.index(b"\r\n", at)
        line = data[at:end]
        at = end + 2
        if line.startswith(b"*"):  # the start of a command
            commands.append([])
        elif line.startswith(b"$"):  # the length of its next word
            commands[-1].append(data[at : at + int(line[1:])])
            at += int(line[1:]) + 2
        else:  # an inline command
            commands.append(line.split())
    return [command for command in commands if command]


def pack(commands: list[list[bytes]]) -> bytes:
    return b"".join(
        b"*%d\r\n" % len(command) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in command)
        for command in commands
    )


def numbers_reached(command: list[bytes]) -> set[str]:
    name = command[0].upper()
    rest = command[1:]
    found = []
    if name in _SCRIPTS and rest and _IN_A_SCRIPT.search(command[_SCRIPTS[name]]):
        return {WHOLE_SERVER}
    both = b" ".join(command[:2]).upper() if name in (b"DEBUG", b"FUNCTION") else name
    if {name, both} & _SERVER_WIDE and both != b"DEBUG OBJECT":
        return {WHOLE_SERVER}
    if name in (b"SELECT", b"SWAPDB"):
        found = rest
    elif name == b"MOVE":
        found = rest[1:]
    elif name == b"COPY":
        found = [after for word, after in pairwise(rest[2:]) if word.upper() == b"DB"]
    elif name == b"RESET":
        found = [b"0"]
    return {each.decode(errors="replace") for each in found}
