"""Each function here works out where one client, such as curl, ssh or git, would connect.

A setting, such as a proxy in `~/.curlrc`, may send it elsewhere. The function then raises `Unsure`.
"""

from collections.abc import Iterable, Iterator

from pytest_hermetic_drivers._programs import databases
from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.options import Arguments
from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Unsure
from pytest_hermetic_network._addresses import authority_of, endpoints_of, host_and_port, proxy_at
from pytest_hermetic_network._hosts import is_this_machine, parsed
from pytest_hermetic_network._traffic import Endpoint

_PORTS = {"http": 80, "https": 443, "ftp": 21, "ftps": 990, "ws": 80, "wss": 443, "git": 9418}
_PORTS |= {"ssh": 22, "scp": 22, "sftp": 22, "rsync": 873, "telnet": 23}
_PORTS |= {"smtp": 25, "smtps": 465, "imap": 143, "imaps": 993, "pop3": 110, "pop3s": 995}

_CURL_FILES = "$CURL_HOME/.curlrc $XDG_CONFIG_HOME/curlrc ~/.curlrc ~/.config/curlrc ~/_curlrc"
_GIT_FILES = """$GIT_CONFIG_GLOBAL $GIT_CONFIG_SYSTEM $XDG_CONFIG_HOME/git/config ~/.gitconfig
    ~/.config/git/config /etc/gitconfig $GIT_DIR/config ^/.git/config"""
_GIT_DETOURS = "insteadof proxy sshcommand curloptresolve include protocol."
_SSH_DETOURS = "hostname proxycommand proxyjump controlpath canonicalizehostname"
_MYSQL_FILES = "/etc/my.cnf /etc/mysql/my.cnf $MYSQL_HOME/my.cnf ~/.my.cnf"


def give_up_on(texts: Iterable[str], detours: str) -> None:
    """Give up if a setting speaks of something that may send the program elsewhere."""
    if any(word in text.lower() for text in texts for word in (*detours.split(), UNKNOWN)):
        raise Unsure


def at_url(url: str, port: object = 0) -> list[Endpoint]:
    scheme, separator, _ = url.lower().partition("://")
    if not separator or scheme not in _PORTS:
        return []
    authority = authority_of(url)
    # Part of a password can look like a host, if it has a / or a # that is not escaped.
    if "@" in url and ":" in authority and not authority.rpartition(":")[2].isdecimal():
        return []
    return [host_and_port(authority, port or _PORTS[scheme])]


def first_hop(command: Command, url: str, direct: str | None = None) -> list[Endpoint]:
    """The URL's server, or the proxy that the environment names for it."""
    env = {name.lower(): value for name, value in command.env.items() if value}
    found = at_url(url)
    proxy = env.get(f"{url.partition(':')[0].lower()}_proxy") or env.get("all_proxy")
    if not found or not proxy:
        return found
    host = found[0].host
    no_proxy = (env.get("no_proxy", "") if direct is None else direct).replace(" ", "")
    if no_proxy == "*" or host in no_proxy.split(","):
        return found
    # Programs differ over ranges, suffixes and this machine, so such cases are left unjudged.
    is_near = any(host.endswith(each.lstrip("*.")) for each in no_proxy.split(",") if each)
    is_in_a_range = "/" in no_proxy and not isinstance(parsed(host), str)
    if is_near or is_in_a_range or is_this_machine(host) or UNKNOWN in proxy + no_proxy:
        return []
    return [proxy_at(proxy)]


def _with_scheme(word: str) -> str:
    return word if "://" in word else f"http://{word}"


def _web_address(word: str) -> str:
    """A word with no scheme and no dot is more likely a slip than a host."""
    host = word.partition("/")[0]
    return _with_scheme(word) if "://" in word or "." in host.strip(".") or ":" in host else ""


def curl(command: Command, given: Arguments) -> Iterator[Endpoint]:
    if not given.has("-q --disable"):
        give_up_on(command.lines(_CURL_FILES), "proxy socks resolve connect-to unix-socket config")
    proxy = given.values("-x --proxy")
    direct = given.last("--noproxy") if given.has("--noproxy") else None
    for url in map(_web_address, given.operands + given.values("--url")):
        if direct == "*" or proxy[-1:] == [""]:
            yield from at_url(url)
        elif not proxy:
            yield from first_hop(command, url, direct)
        elif at_url(url) and not direct and "no_proxy" not in map(str.lower, command.env):
            yield host_and_port(authority_of(_with_scheme(proxy[-1])), 1080)


def wget(command: Command, given: Arguments) -> Iterator[Endpoint]:
    give_up_on(given.values("-e --execute"), "proxy")
    direct = "*" if given.has("--no-proxy") else None
    if not direct:
        give_up_on(command.lines("$WGETRC $SYSTEM_WGETRC ~/.wgetrc /etc/wgetrc"), "proxy")
    if "c" in given.values("-n"):
        raise Unsure  # -nc fetches nothing if the file is there
    for word in given.operands:
        yield from first_hop(command, _web_address(word), direct)


def _matches(pattern: str, host: str) -> bool:
    """Errs towards yes: only the text before and after the wildcards is compared."""
    parts = pattern.replace("?", "*").split("*")
    return host.startswith(parts[0]) and host.endswith(parts[-1])


def _over_ssh(command: Command, given: Arguments, server: Endpoint) -> list[Endpoint]:
    """The host may be an alias, in an option or in a block of a configuration file."""
    give_up_on(given.values("-o"), _SSH_DETOURS)
    # Nearly every system file has an Include, for settings that are not about one host.
    lines = command.lines("~/.ssh/config")
    lines += ["host *", *(x for x in command.lines("/etc/ssh/ssh_config") if "include" not in x)]
    if given.has("-F"):
        if given.last("-F") != "none" and not command.exists(given.last("-F")):
            raise Unsure
        lines = command.read(given.last("-F")).lower().splitlines()
    applies = True
    for keyword, *values in filter(None, (line.replace("=", " ").split() for line in lines)):
        if keyword in ("host", "match"):
            host = server.host.lower()
            applies = keyword == "match" or any(_matches(v.strip('"'), host) for v in values)
        elif applies and keyword in (*_SSH_DETOURS.split(), "include"):
            raise Unsure
    jump = given.last("-J").partition(",")[0]
    if jump:
        given.options = [option for option in given.options if option[0] != "-J"]
        if jump != "none":
            return _over_ssh(command, given, host_and_port(jump.rpartition("@")[2], 22))
    return [server]


def _remote_path(word: str, port: object = 22) -> list[Endpoint]:
    """Read a URL or `[user@]host:path`. A slash before the colon makes it a local path."""
    if "://" in word:
        return at_url(word, 0 if port == 22 else port)
    host, colon, _ = word.partition("]:" if "[" in word.partition(":")[0] else ":")
    if not colon or "/" in host or "\\" in host or len(host) < 2:  # one letter is a drive
        return []
    return [Endpoint.of(host.rpartition("@")[2].removeprefix("["), port)]


def login(command: Command, given: Arguments) -> Iterator[Endpoint]:
    port = given.last("-P" if command.name == "sftp" else "-p", "22")
    for word in given.operands[:1]:
        found = _remote_path(word, port) if "://" in word or command.name == "sftp" else []
        server = found[0] if found else Endpoint.of(word.rpartition("@")[2], port)
        yield from _over_ssh(command, given, server)


def scp(command: Command, given: Arguments) -> Iterator[Endpoint]:
    if len(given.operands) > 1:
        for word in given.operands:
            for server in _remote_path(word, given.last("-P", "22")):
                yield from _over_ssh(command, given, server)


def rsync(command: Command, given: Arguments) -> Iterator[Endpoint]:
    shell = given.last("-e --rsh", command.env.get("RSYNC_RSH", "ssh"))
    give_up_on([shell.replace("-F", " proxy").replace("-J", " proxy")], f"{_SSH_DETOURS} proxy")
    if shell.split()[:1] != ["ssh"] or command.env.keys() & {"RSYNC_PROXY", "RSYNC_CONNECT_PROG"}:
        raise Unsure
    for word in given.operands:
        if word.startswith("rsync://") or "::" in word.rpartition("]")[2]:
            yield from _remote_path(word, given.last("--port", "873"))
        elif "://" not in word:
            for server in _remote_path(word, 22 if shell == "ssh" else 0):
                yield from _over_ssh(command, Arguments(), server)


def repository(command: Command, address: str, settings: list[str]) -> Iterator[Endpoint]:
    """Where git goes for an address. The name of a remote is not one."""
    env = command.env
    settings = settings + [v for k, v in env.items() if k.startswith("GIT_CONFIG_")]
    give_up_on(settings, _GIT_DETOURS)
    over_http = address.startswith(("http://", "https://"))
    for line in command.lines(_GIT_FILES):
        key, _, value = (part.strip(' \t"') for part in line.partition("="))
        if not key.endswith("insteadof"):
            give_up_on([key], "proxy sshcommand curloptresolve [include [protocol")
        elif address.lower().startswith(value):
            raise Unsure
    if env.keys() & {"GIT_ALLOW_PROTOCOL", "GIT_PROXY_COMMAND"} or command.exists(address):
        raise Unsure
    if over_http:
        yield from first_hop(command, address)
    elif address.startswith("git://"):
        yield from at_url(address)
    elif "::" not in address.partition("[")[0] and not env.keys() & {"GIT_SSH", "GIT_SSH_COMMAND"}:
        for server in _remote_path(address.removeprefix("git+")):
            yield from _over_ssh(command, Arguments(), server)


def host_then_port(command: Command, given: Arguments) -> Iterator[Endpoint]:
    if len(given.operands) > 1:
        yield Endpoint.of(*given.operands[:2])


def database(command: Command, given: Arguments) -> list[Endpoint]:
    found = databases.destination(command, given)
    if found is None or (found.kind == "redis" and given.has("-s")):
        return []
    return endpoints_of(found.servers)[:1]  # It stops at the first host that answers.


def mysql(command: Command, given: Arguments) -> Iterator[Endpoint]:
    host = given.last("-h --host")
    if not host and not given.has("--defaults-file --defaults-extra-file --login-path"):
        give_up_on(command.lines(_MYSQL_FILES), "host include")
        host = command.env.get("MYSQL_HOST", "")
    if host:
        yield Endpoint.of(host, given.last("-P --port", "3306"))
