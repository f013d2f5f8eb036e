"""Command lines are only read here. Nothing is run."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_hermetic import EnforcementMode, TestSize
from pytest_hermetic_drivers._programs import RealSystem
from pytest_hermetic_drivers._programs.reading import SHELLS, WRAPPERS
from pytest_hermetic_network import SocketPatchingNetworkBlocker, _child_filter
from pytest_hermetic_network._programs.reading import launch
from pytest_hermetic_network._programs.table import PROGRAMS
from pytest_hermetic_network._traffic import INDEX
from support import needs
from support.runs import ROOT

pytestmark = pytest.mark.medium

WEB = "far.test:80"
GET = "curl http://far.test/"
REACH = {
    "curl -fsSL -o out -H 'Host: other.test' https://me:pw@far.test/a?b=c": "far.test:443",
    "curl -XPOST -d a.b --max-time 3 --silent far.test/x": WEB,
    "curl --url http://[2001:db8::1]:81/": "[2001:db8::1]:81",
    "curl --an-option-from-the-future -s http://far.test": WEB,
    'curl -H "Token: $TOKEN" "http://far.test/$NAME"': WEB,
    "curl -x far.test:3128 http://localhost/": "far.test:3128",
    f"http_proxy=http://localhost:1 no_proxy=far.test {GET}": WEB,
    f"https_proxy=http://localhost:1 {GET}": WEB,
    f"http_proxy=http://far.test:3128 {GET}": "far.test:3128",
    "wget -nv -qO- --header 'A: b.c' http://far.test": WEB,
    "git -C . -c a.b=c clone --depth 1 -b main https://far.test/r.git r": "far.test:443",
    "git clone git@far.test:me/r.git": "far.test:22",
    "git push -u ssh://git@far.test:2222/r a:b": "far.test:2222",
    "git ls-remote -h git://far.test/r": "far.test:9418",
    "git submodule add http://far.test/r": WEB,
    "ssh -i key -o BatchMode=yes me@far.test -p 2222 ls -V": "far.test:2222",
    "ssh -J far.test localhost": "far.test:22",
    "ssh localhost curl http://far.test": "localhost:22",
    "scp -P 2222 a me@far.test:b": "far.test:2222",
    "sftp -b - far.test": "far.test:22",
    "rsync -avz --exclude a:b src/ far.test:dest": "far.test:22",
    "rsync -a far.test::module .": "far.test:873",
    "rsync rsync://far.test:99/module .": "far.test:99",
    "nc -zv -w 1 far.test 80": WEB,
    "psql -U me -c 'select 1' -h far.test db": "far.test:5432",
    "psql -h localhost postgresql://me:pw@far.test:1/db": "far.test:1",
    "PGHOST=far.test pg_dump -Fc db": "far.test:5432",
    "export PGHOST=far.test; psql -h localhost": "localhost:5432",
    "pg_isready --host=far.test": "far.test:5432",
    "mysql -uroot -p -hfar.test -P 1 db": "far.test:1",
    "redis-cli -a pw -h far.test get -h": "far.test:6379",
    "redis-cli -u redis://:pw@far.test:1/0 ping": "far.test:1",
    "pip install 'shop>=1'": INDEX,
    "python3.12 -I -m pip -q install -U shop[all]": INDEX,
    "pip download --trusted-host far.test -i http://far.test/simple shop": WEB,
    "PIP_INDEX_URL=http://localhost:1/ pip install shop": "localhost:1",
    "pip install --no-index -f https://far.test/ shop": "far.test:443",
    "pip install 'shop @ git+http://far.test/r@v1'": WEB,
    "uv pip install --system shop": INDEX,
    "uv add --index http://localhost:1 shop": "localhost:1",
    "uv pip install --no-index -f http://far.test/ shop": WEB,
    "uv add --no-binary shop": INDEX,
    "uv tool install -e shop": INDEX,
    "npm install -g @shop/cart": INDEX,
    "npm --registry http://far.test i shop": WEB,
    "sudo -E apt-get -y install shop": INDEX,
    f"cd / && {GET} | cat": WEB,
    f"false; (mkdir a && {{ {GET}; }}) >out 2>&1 &": WEB,
    f"{GET} || true": WEB,
    f'echo "$({GET})"': WEB,
    f"A=`{GET}`": WEB,
    f"if {GET}; then echo yes; fi": WEB,
    f"if test -f a; then echo a; else echo b; fi\n{GET}": WEB,
    f"for n in 1 2; do {GET}; done": WEB,
    f"cat <<-'END'\n\tit's\n\tEND\n{GET}": WEB,
    "2>/dev/null curl \\\n  'http://far'.test": WEB,
    f"env -u A B=c timeout -s KILL 5 nohup nice -n 1 sh -ec 'exec {GET}'": WEB,
    f"bash -o pipefail -c '{GET}'": WEB,
    f". env/bin/activate && {GET}": WEB,
}
INNOCENT = [
    f"echo {GET}",
    f"echo ';' {GET}",
    f"echo '$({GET})' \\; {GET}",
    f"true # ; {GET}",
    f"cat <<END\n{GET}\nEND",
    f"true || {GET}",
    f"test -f a && {GET}",
    f"! true && {GET}",
    f"git diff --quiet && {GET}",
    f"exit 0; {GET}",
    f"test -f a && exit; {GET}",
    f"set -e; false; {GET}",
    f"if false; then {GET}; fi",
    f"while false; do {GET}; done",
    f"for n in $NONE; do {GET}; done",
    f"case a in b) {GET};; esac",
    f"curl() {{ :; }}; {GET}",
    f"echo ${{A:-$({GET})}}",
    f"sh -n -c '{GET}'",
    f"sh script.sh {GET}",
    f"{GET} 'unclosed",
    f"{GET} )",
    f"{GET} --help",
    f"{GET} $OPTIONS",
    f"{GET} --resolve far.test:80:127.0.0.1",
    f"{GET} --unix-socket /run/a",
    f"{GET} --unix /run/a",
    f"{GET} -sK settings",
    f"http_proxy=http://localhost:1 no_proxy=.test {GET}",
    "http_proxy=http://far.test:1 curl http://localhost/",
    f"export ALL_PROXY=$P; {GET}",
    f"PATH=/nowhere {GET}",
    f"/nowhere/{GET}",
    "command -v curl far.test",
    'curl "http://$HOST/" http://far.test$REST',
    "curl -e http://far.test -d http://far.test -H http://far.test file:///a",
    "curl --an-option-from-the-future far.test",
    "wget --referer http://far.test -O far.test",
    "wget -e http_proxy=localhost:1 http://far.test",
    "wget -nc http://far.test/a",
    "git remote add origin http://far.test/r",
    "git commit -m 'clone http://far.test/r'",
    "git push origin main:other",
    "git clone ./a:b",
    "git clone file:///a",
    "git ls-remote --get-url http://far.test/r",
    "git -c url./a.insteadOf=http://far.test/ clone http://far.test/r",
    "GIT_SSH_COMMAND=fake git clone far.test:r",
    "ssh -G far.test",
    "ssh far.test -o ProxyCommand=fake",
    "scp a b",
    "rsync -a -e fake a far.test:b",
    "rsync -a --chown me:us a b",
    "nc -lk far.test 80",
    "psql 'service=shop host=far.test'",
    "pg_restore -h far.test -f out dump",
    "mysql -e 'select 1' -phost",
    "redis-cli -h far.test -s /run/a",
    "pip install --no-index shop",
    "PIP_NO_INDEX=1 pip install shop",
    "pip install shop-1-py3-none-any.whl -e . ./shop",
    "pip install --help shop",
    "pip install -i http://far.test/simple shop",
    "pip list",
    "python -c pass -m pip install shop",
    "python script.py -m pip install shop",
    "uv --offline pip install shop",
    "UV_OFFLINE=1 uv pip install shop",
    "npm install --offline shop",
    "npm run install shop",
    "uv pip install --no-build-isolation-package shop ./shop",
    "uv add ./shop -m linux",
    "uv add --no-binary-package shop ./shop",
    "uv tool install -w ./extra ./shop",
    "apt-get -s install shop",
    "apt-get install ./shop.deb",
]
REDIRECTED = [
    (".curlrc", "proxy = localhost:1", GET),
    (".wgetrc", "http_proxy = localhost:1", "wget http://far.test"),
    (".gitconfig", '[url "/a"]\n insteadOf = http://far.test/', "git clone http://far.test/r"),
    (".git/config", "[http]\n proxy = localhost:1", "git fetch http://far.test/r"),
    (".ssh/config", "Host *.test\n  HostName localhost", "ssh far.test"),
    (".ssh/config", "Host far.test\n  ProxyJump=localhost", "git clone far.test:r"),
    (".config/pip/pip.conf", "[global]\nno-index = true", "pip install shop"),
    ("pyproject.toml", "[[tool.uv.index]]\nurl = 'wheels'", "uv pip install shop"),
    (".npmrc", "offline=true", "npm install shop"),
]


@pytest.fixture
def reached(tmp_path, monkeypatch):
    """Reads a line as it would be on a machine that has no settings of its own."""

    def only_the_tests_files(path):
        if not Path(path).is_relative_to(tmp_path):
            raise FileNotFoundError
        return open(path, "rb")

    def read(line):
        if RealSystem.windows and re.search(r"[|&;$`'\\\n<>(%#]|^\w+=|^/", line):
            pytest.skip("the line is written for a Unix shell")
        found = launch(line, env={"HOME": str(tmp_path)}, cwd=tmp_path, shell=True)
        return [str(each) for each in found.endpoints] if found else []

    monkeypatch.setattr(RealSystem, "open", only_the_tests_files)
    return read


@pytest.mark.parametrize("line", REACH)
def test_the_destination_is_read(reached, line):
    assert reached(line) == [REACH[line]]


@pytest.mark.parametrize("line", INNOCENT)
def test_a_mention_or_a_doubt_is_innocent(reached, line):
    assert reached(line) == []


@pytest.mark.parametrize(("name", "text", "line"), REDIRECTED)
def test_a_file_that_may_redirect_the_program_acquits_it(reached, tmp_path, name, text, line):
    assert reached(line)
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(text)
    assert reached(line) == []


@pytest.mark.parametrize("command", ["add", "pip install", "tool install"])
def test_no_value_of_an_option_of_uvs_is_taken_for_a_package(reached, command):
    if not shutil.which("uv"):
        needs.lacking("uv")
    text = subprocess.check_output(["uv", *command.split(), "--help"], text=True)
    valued = {
        name for pair in re.findall(r"(?m)^ +(?:(-\w), )?(--[\w-]+) <", text) for name in pair
    }
    others = valued - {"", "-e", "--editable"}  # whose value is a package
    assert len(others) > 20
    assert [name for name in others if reached(f"uv {command} {name} shop ./local")] == []


def test_apt_may_have_its_sources_in_a_folder(monkeypatch, tmp_path):
    (folder := tmp_path / "etc/apt/sources.list.d").mkdir(parents=True)
    monkeypatch.setattr(RealSystem, "open", lambda path: open(f"{tmp_path}{path}", "rb"))  # noqa: SIM115
    monkeypatch.setattr(RealSystem, "stat", lambda path: os.stat(f"{tmp_path}{path}"))
    monkeypatch.setattr(RealSystem, "listdir", lambda path: os.listdir(f"{tmp_path}{path}"))
    (folder / "local.sources.disabled").write_text("URIs: file:/srv/apt")
    assert launch(["apt-get", "update"], env={})
    (folder / "local.sources").write_text("URIs: file:/srv/apt")
    assert launch(["apt-get", "update"], env={}) is None


@pytest.mark.small
def test_a_child_loads_the_guard_for_every_program_in_the_table():
    assert set(_child_filter.PROGRAMS.split()) == set(PROGRAMS)
    assert all(map(_child_filter.NEEDS_GUARD["os.system"], REACH))


def test_an_alias_for_another_host_changes_nothing(reached, tmp_path):
    (tmp_path / "config").write_text("Host box\n  HostName localhost\n")
    assert reached("ssh -F config far.test; ssh -F config box") == ["far.test:22"]


def test_a_requirements_file_is_read_unless_it_has_options(reached, tmp_path):
    (tmp_path / "plain").write_text("# pinned\nshop==1\n")
    (tmp_path / "local").write_text("--no-index\nshop==1\n")
    assert (reached("pip install -r plain"), reached("pip install -r local")) == ([INDEX], [])


def test_a_script_in_a_programs_place_is_innocent_outside_a_virtual_environment(reached, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/pip").write_text("#!/bin/sh\n")
    assert reached("PATH=bin pip install shop") == []
    (tmp_path / "pyvenv.cfg").touch()
    assert reached("PATH=bin pip install shop") == [INDEX]


@pytest.mark.not_on_windows("Windows has no mkfifo")
def test_a_named_pipe_is_never_opened(reached, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert reached("pip install -r pipe") == []


@pytest.mark.small
def test_a_list_is_not_shell_syntax():
    assert launch(["echo", ";", "curl", "http://far.test"], env={}) is None


@pytest.mark.parametrize(
    ("line", "shell", "is_reached"),
    [
        (r"C:\bin\CURL.EXE -q http://far.test", False, True),
        (r'"C:\Program Files (x86)\curl.exe" -q "http://far.test/?a=1&b=2"', True, True),
        (["curl", "-q", "-H", "a: b", "far.test"], True, True),
        ("curl -q %Url%", True, True),
        ("curl -q http://me:p%40%21@far.test", True, True),
        ("cd app & echo it's | psql -h far.test >nul 2>&1", True, True),
        ("psql -h far.test<dump.sql", True, True),
        ("redis-cli -h far.test set a b", True, True),
        ('curl -q -H "a: b http://far.test "', True, False),
        ("echo a | curl -q http://far.test", False, False),
        ("echo a ^| curl -q http://far.test", True, False),
        ("set http_proxy=http://localhost:1&& curl -q http://far.test", True, False),
        ("if exist a curl -q http://far.test", True, False),
    ],
)
def test_on_windows_a_line_is_read_by_its_rules(monkeypatch, line, shell, is_reached):
    monkeypatch.setattr(RealSystem, "windows", True)
    found = launch(line, env={"URL": "http://far.test"}, shell=shell)
    assert (found and found.host) == ("far.test" if is_reached else None)


@pytest.mark.parametrize(("hosts", "allowed"), [([], False), (["mirror.test"], True)])
def test_an_allowed_name_may_be_the_default_index(hosts, allowed):
    blocker = SocketPatchingNetworkBlocker(allowed_hosts=hosts)
    blocker.activate(TestSize.MEDIUM, EnforcementMode.WARN)
    try:
        assert blocker.check_connection_allowed(INDEX, 0) is allowed
    finally:
        blocker.deactivate()


PIECES = sorted({word for line in (*REACH, *INNOCENT) for word in line.split(" ")})


@settings(max_examples=500, deadline=None, database=None)
@given(st.sampled_from([*PROGRAMS, *WRAPPERS]), st.lists(st.sampled_from(PIECES) | st.text()))
def test_no_command_line_makes_the_reader_fail(program, words):
    for found in (launch([program, *words]), launch(" ".join([program, *words]), shell=True)):
        assert found is None or all(each.host for each in found.endpoints)


def test_the_manual_lists_the_programs_in_the_code():
    rows = re.findall(r"(?m)^\|.*", (ROOT / "docs/programs.md").read_text())
    assert set(re.findall(r"`(.*?)`", "".join(rows))) == {*PROGRAMS, *SHELLS, *WRAPPERS}
