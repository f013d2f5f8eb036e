"""Each function here works out which package index an installer, such as pip, would contact.

`pip install requests` needs one, but `pip install ./shop.whl` may need none, and is not charged.
"""

from collections.abc import Iterator

from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.options import Arguments
from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Unsure
from pytest_hermetic_network._hosts import is_this_machine
from pytest_hermetic_network._programs.clients import first_hop, give_up_on, repository
from pytest_hermetic_network._traffic import INDEX, Endpoint

_ARCHIVES = (".whl", ".zip", ".gz", ".tgz", ".bz2", ".xz", ".tar", ".deb", ".gem")
_PIP_FILES = """$PIP_CONFIG_FILE $VIRTUAL_ENV/pip.conf $XDG_CONFIG_HOME/pip/pip.conf /etc/pip.conf
    /etc/xdg/pip/pip.conf ~/.config/pip/pip.conf ~/.pip/pip.conf $APPDATA/pip/pip.ini"""
_UV_FILES = """$UV_CONFIG_FILE ^/uv.toml $XDG_CONFIG_HOME/uv/uv.toml ~/.config/uv/uv.toml
    /etc/uv/uv.toml $APPDATA/uv/uv.toml"""
_APT_FILES = """/etc/apt/sources.list /etc/apt/sources.list.d/*.list
    /etc/apt/sources.list.d/*.sources /etc/apt/apt.conf /etc/apt/apt.conf.d/*"""
_NPM_FILES = "$NPM_CONFIG_USERCONFIG $npm_config_userconfig ~/.npmrc ^/.npmrc"
_YARN_FILES = "^/.yarnrc ^/.yarnrc.yml ~/.yarnrc"


def _is_named(command: Command, word: str) -> bool:
    """Whether it asks for a package by name."""
    name = word.partition("[")[0]
    local = name.endswith(_ARCHIVES) or command.exists(name)
    return word[:1].isalnum() and not local and not any(char in word for char in f"/\\:*{UNKNOWN}")


def _index(command: Command, url: str, scheme: str = "https") -> list[Endpoint]:
    if url:
        return first_hop(command, url)
    hops = first_hop(command, f"{scheme}://index")
    return [Endpoint(INDEX, 0) if hop.host == "index" else hop for hop in hops]


def _direct(command: Command, words: list[str]) -> Iterator[Endpoint]:
    for word in words:
        name, at, rest = word.partition("@")
        url = rest.strip() if at and ":" not in name else word
        if url.startswith("git+") and "://" in url:
            yield from repository(command, url.removeprefix("git+"), [])
        else:
            yield from first_hop(command, url)


def _configured(lines: list[str], key: str) -> str:
    """The value that the files agree on."""
    pairs = (line.partition("=" if "=" in line else ":") for line in lines)
    values = {v.strip(" \"'") for k, _, v in pairs if k.strip().replace("_", "-") == key}
    if len(values) > 1 or "" in values:
        raise Unsure
    return "".join(values)


def _requirements(command: Command, given: Arguments) -> list[str]:
    wanted = given.operands + given.values("-e --editable")
    for name in given.values("-r --requirement --requirements"):
        if not command.exists(name):
            raise Unsure
        wanted += filter(None, map(str.strip, command.read(name).splitlines()))
    if any(line.startswith("-") and not line.startswith(("-e", "--hash")) for line in wanted):
        raise Unsure  # the file has options of its own
    return [line.removesuffix("\\") for line in wanted]


def pip(command: Command, given: Arguments) -> Iterator[Endpoint]:
    isolated = given.has("--isolated")
    env = {} if isolated else command.env
    prefix = command.words[0].rpartition("/")[0].rpartition("/")[0]
    lines = command.lines(_PIP_FILES + (f" {prefix}/pip.conf" if prefix else ""))
    give_up_on([*lines, "proxy" if env.get("PIP_PROXY") else ""], "proxy no-index no_index")
    wanted = _requirements(command, given)
    yield from _direct(command, wanted)
    if not any(_is_named(command, word) for word in wanted):
        return
    urls = given.values("-f --find-links")
    if not (given.has("--no-index") or env.get("PIP_NO_INDEX")):
        index = given.last("-i --index-url", env.get("PIP_INDEX_URL", ""))
        urls.insert(0, index or _configured(lines, "index-url"))
        urls += given.values("--extra-index-url") + env.get("PIP_EXTRA_INDEX_URL", "").split()
    trusted = [*given.values("--trusted-host"), env.get("PIP_TRUSTED_HOST", "")]
    trusted += (line for line in lines if line.startswith("trusted"))
    for url in urls:
        for server in _index(command, url):
            # pip passes over a plain HTTP index on another host, unless it is told to trust it.
            is_trusted = is_this_machine(server.host) or server.host in " ".join(trusted)
            if is_trusted or not url.startswith("http:"):
                yield server


def uv(command: Command, given: Arguments) -> Iterator[Endpoint]:
    env = command.env
    lines = command.lines(_UV_FILES)
    project = command.lines("^/pyproject.toml")
    lines += (x for x in project if x.startswith(("[[tool.uv", "[tool.uv.sources")))
    keys = (line.partition("=")[0] for line in project)
    lines += (key for key in keys if "index" in key or "offline" in key)
    give_up_on([*lines, "offline" if env.get("UV_OFFLINE") else ""], "offline proxy no-index")
    wanted = _requirements(command, given)
    yield from _direct(command, wanted)
    if not any(_is_named(command, word) for word in wanted):
        return
    for url in given.values("-f --find-links"):
        yield from first_hop(command, url)
    if given.has("--no-index"):
        return
    # It stops at the first index that has the package, and asks the default one last.
    first = given.values("--index --extra-index-url")
    first += f"{env.get('UV_INDEX', '')} {env.get('UV_EXTRA_INDEX_URL', '')}".split()
    default = env.get("UV_DEFAULT_INDEX") or env.get("UV_INDEX_URL", "")
    index = first[0] if first else given.last("-i --index-url --default-index", default)
    if not first:
        give_up_on(lines, "[[ sources extra-index" if index else "index sources find-links")
    if index or not (given.has("-f --find-links") or env.get("UV_FIND_LINKS")):
        yield from _index(command, index)


def npm(command: Command, given: Arguments) -> Iterator[Endpoint]:
    env = {name.lower(): value for name, value in command.env.items()}
    lines = command.lines(_NPM_FILES)
    variables = [name for name in env if name.startswith(("npm_config_", "yarn_"))]
    give_up_on([*lines, *variables], "proxy offline")
    if command.name == "yarn":
        give_up_on([*command.lines(_YARN_FILES), *variables], "registry offline")
    if any("workspaces" in line for line in command.lines("^/package.json")):
        raise Unsure  # a name may be that of a folder
    yield from _direct(command, given.operands)
    scoped = [word for word in given.operands if word.startswith("@") and word.count("/") == 1]
    if any(":registry" in each for each in (*lines, *variables, *command.words)):
        scoped = []
    if scoped or any(_is_named(command, word) for word in given.operands):
        index = given.last("--registry", env.get("npm_config_registry", ""))
        yield from _index(command, index or _configured(lines, "registry"))


def apt(command: Command, given: Arguments) -> Iterator[Endpoint]:
    if command.env.get("APT_CONFIG"):
        raise Unsure
    if not given.operands or any(_is_named(command, word) for word in given.operands):
        sources = command.lines(_APT_FILES)
        give_up_on(sources, "proxy file: localhost 127.0.0.1")
        yield from _index(command, "", "http")
