"""For each program that is judged, this table has its options, and what finds its servers."""

from collections.abc import Callable, Iterable

from pytest_hermetic_drivers._programs import databases
from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.options import Arguments, Syntax
from pytest_hermetic_network._programs import clients, installers
from pytest_hermetic_network._traffic import Endpoint

Reader = Callable[[Command, Arguments], Iterable[Endpoint]]
"""Finds where a program goes, or raises `Unsure`."""

Row = tuple[Syntax, Reader]

_CURL = Syntax(
    """-AbcCdDeEFHmoPQrtTuUwxXyYz alt-svc aws-sigv4 cacert capath cert cert-type ciphers
    connect-timeout continue-at cookie cookie-jar data data-ascii data-binary data-raw
    data-urlencode dump-header etag-compare etag-save form form-string header interface json
    keepalive-time key key-type limit-rate mail-from mail-rcpt max-filesize max-redirs max-time
    netrc-file noproxy oauth2-bearer output output-dir pass proto proto-redir proxy proxy-header
    proxy-user quote range referer request request-target retry retry-delay retry-max-time
    speed-limit speed-time stderr time-cond tls-max trace trace-ascii upload-file url url-query
    user user-agent write-out""",
    """anyauth basic compressed create-dirs digest disable fail fail-early fail-with-body get
    globoff head http1.0 http1.1 http2 http2-prior-knowledge http3 include insecure ipv4 ipv6
    list-only location location-trusted negotiate netrc netrc-optional ntlm parallel path-as-is
    progress-bar raw remote-header-name remote-name remote-name-all remote-time retry-all-errors
    retry-connrefused show-error silent ssl ssl-reqd tlsv1 tlsv1.2 tlsv1.3 verbose""",
    """-hKMV: abstract-unix-socket config connect-to manual next preproxy proto-default proxy1.0
    resolve socks4 socks4a socks5 socks5-hostname unix-socket""",
)
_WGET = Syntax(
    """-aABDeiIlnoOPQRtTUwX accept append-output base body-data body-file ca-certificate
    connect-timeout directory-prefix domains execute header input-file level limit-rate
    load-cookies method output-document output-file password post-data post-file read-timeout
    referer reject save-cookies timeout tries user user-agent wait waitretry""",
    """content-disposition continue debug mirror page-requisites quiet recursive
    retry-connrefused server-response show-progress spider timestamping verbose""",
    "-hV config no-clobber",
)
_GIT = Syntax("-cC git-dir work-tree namespace", "bare paginate", "-hv config-env", ordered=True)
_GIT_VALUED = """-jo deepen depth filter jobs refmap server-option shallow-exclude shallow-since
    upload-pack"""
_GIT_FLAGS = "all atomic dry-run force ipv4 ipv6 progress prune quiet set-upstream tags verbose"
_CLONE = Syntax(
    f"{_GIT_VALUED} -bcu branch config origin reference separate-git-dir template",
    f"""{_GIT_FLAGS} bare mirror recurse-submodules recursive shallow-submodules single-branch
    sparse""",
    "-h",
)
_FETCH = Syntax(
    f"{_GIT_VALUED} -sX strategy strategy-option",
    f"{_GIT_FLAGS} append autostash ff ff-only rebase squash unshallow",
    "-h",
)
_PUSH = Syntax(
    "-o exec push-option receive-pack repo",
    f"{_GIT_FLAGS} delete follow-tags force-with-lease mirror porcelain",
    "-h",
)
_LS_REMOTE = Syntax(
    "-o server-option sort upload-pack",
    "branches exit-code heads quiet refs symref tags",
    "get-url",
)
_SUBMODULE_ADD = Syntax("-b branch depth name reference", "force quiet", "-h")
_SSH = Syntax("-BbcDEeFIiJLlmoPpRWw", innocent="-GOQSV", ordered=True)
_RSYNC = Syntax(
    """-BefMT@ backup-dir block-size bwlimit chmod chown compare-dest copy-dest exclude
    exclude-from files-from filter include include-from link-dest log-file max-size min-size
    out-format partial-dir password-file port rsh rsync-path suffix temp-dir timeout""",
    """archive backup checksum compress delete delete-after dry-run human-readable inplace
    itemize-changes links list-only partial perms progress quiet recursive relative stats times
    update verbose""",
    "-V daemon read-batch server",
)
_NC = Syntax("-ceIiMmOoPpqsTVWw source wait", "ssl udp verbose", "-hlUXx listen proxy unixsock")
_MYSQL = Syntax(
    "-DehPSu database default-character-set execute host port protocol socket user",
    "all-databases batch force password raw silent single-transaction skip-column-names verbose",
    "-?IV print-defaults",
    attached="-p#",
)
_PIP_VALUED = "cache-dir cert client-cert exists-action log python retries timeout trusted-host"
_PIP_FLAGS = "disable-pip-version-check isolated quiet require-virtualenv verbose"
_PIP = Syntax(_PIP_VALUED, _PIP_FLAGS, "-hV proxy", ordered=True)
_INSTALL = """-cCefirt config-settings constraint editable extra-index-url find-links index-url
    no-binary only-binary prefix python-version requirement target"""
_INSTALL_FLAGS = "break-system-packages dry-run force-reinstall require-hashes upgrade user"
_PIP_INSTALL = Syntax(
    f"""{_PIP_VALUED} {_INSTALL} -dw abi dest implementation platform progress-bar report root
    root-user-action src upgrade-strategy wheel-dir""",
    f"{_PIP_FLAGS} {_INSTALL_FLAGS} ignore-installed pre prefer-binary use-pep517",
    "-hV proxy",
)
_UV_INNOCENT = "-hV config-file directory offline project"
_UV = Syntax("cache-dir color", "quiet verbose", _UV_INNOCENT, ordered=True)
_UV_VALUED = """-bcCfipPr cache-dir color constraint constraints default-index exclude-newer extra
    extra-index-url find-links group index index-url link-mode prerelease python requirement
    requirements resolution upgrade-package"""
_UV_FLAGS = f"{_INSTALL_FLAGS} compile-bytecode exact quiet refresh reinstall strict system verbose"
_UV_PIP = Syntax(f"{_UV_VALUED} {_INSTALL}", _UV_FLAGS, _UV_INNOCENT)
_UV_ADD = Syntax(
    f"{_UV_VALUED} -m marker optional package",
    f"{_UV_FLAGS} dev editable",
    f"{_UV_INNOCENT} frozen",
)
_UV_TOOL = Syntax(f"{_UV_VALUED} -w with", f"{_UV_FLAGS} editable force", _UV_INNOCENT)
_NPM_VALUED = "cache fetch-retries fetch-timeout loglevel omit registry tag"
_NPM_FLAGS = "dev dry-run force global ignore-scripts json quiet save save-dev save-exact silent"
_NPM_INNOCENT = "-hvwC cwd https-proxy offline prefer-offline proxy userconfig workspace"
_NPM = Syntax(f"{_NPM_VALUED} prefix", _NPM_FLAGS, _NPM_INNOCENT)
_APT = Syntax(
    "-at target-release",
    "assume-yes download-only fix-missing quiet reinstall yes",
    "-chosv config-file dry-run just-print no-act no-download option print-uris recon simulate",
)


def _each(names: str, syntax: Syntax, reader: Reader) -> dict[str, Row]:
    return dict.fromkeys(names.split(), (syntax, reader))


def _subcommands(rows: dict[str, Row]) -> Reader:
    """The options before the subcommand count as its own."""

    def read(command: Command, before: Arguments) -> Iterable[Endpoint]:
        if not before.operands or before.operands[0] not in rows:
            return ()
        syntax, reader = rows[before.operands[0]]
        given = syntax.parse(before.operands[1:])
        given.options[:0] = before.options
        return reader(command, given)

    return read


def _after(verbs: str, reader: Reader) -> Reader:
    """For a program whose subcommands all have the same options."""

    def read(command: Command, given: Arguments) -> Iterable[Endpoint]:
        wanted = given.operands and given.operands.pop(0) in verbs.split()
        return reader(command, given) if wanted else ()

    return read


def _git(command: Command, given: Arguments) -> Iterable[Endpoint]:
    for folder in given.values("-C"):
        command.cwd = command.path(folder)
    if given.has("--git-dir"):
        command.env["GIT_DIR"] = given.last("--git-dir")
    address = given.operands[0] if given.operands else given.last("--repo")
    return clients.repository(command, address, given.values("-c --config"))


def _ssh(command: Command, given: Arguments) -> Iterable[Endpoint]:
    """Its options may also follow the host."""
    given.options += _SSH.parse(given.operands[1:]).options
    return clients.login(command, given)


def _apt(command: Command, given: Arguments) -> Iterable[Endpoint]:
    if given.operands == ["update"]:
        return installers.apt(command, Arguments())
    read = _after("install download source", installers.apt)
    return read(command, given) if len(given.operands) > 1 else ()


_GIT_COMMANDS: dict[str, Row] = {
    "clone": (_CLONE, _git),
    **_each("fetch pull", _FETCH, _git),
    "push": (_PUSH, _git),
    "ls-remote": (_LS_REMOTE, _git),
    "submodule": (_SUBMODULE_ADD, _after("add", _git)),
}
_UV_COMMANDS: dict[str, Row] = {
    "add": (_UV_ADD, installers.uv),
    "pip": (_UV_PIP, _after("install", installers.uv)),
    "tool": (_UV_TOOL, _after("install", installers.uv)),
}

PROGRAMS: dict[str, Row] = {
    "curl": (_CURL, clients.curl),
    "wget": (_WGET, clients.wget),
    "git": (_GIT, _subcommands(_GIT_COMMANDS)),
    "ssh": (_SSH, _ssh),
    "scp": (Syntax("-cFiJloPX", innocent="-DS", ordered=True), clients.scp),
    "sftp": (Syntax("-BbcFiJloPRsX", innocent="-DS", ordered=True), clients.login),
    "rsync": (_RSYNC, clients.rsync),
    **_each("nc ncat netcat", _NC, clients.host_then_port),
    **_each("mysql mysqladmin mysqldump mariadb mariadb-admin mariadb-dump", _MYSQL, clients.mysql),
    **{name: (syntax, clients.database) for name, syntax in databases.CLIENTS.items()},
    "pip": (_PIP, _subcommands(_each("install download wheel", _PIP_INSTALL, installers.pip))),
    "uv": (_UV, _subcommands(_UV_COMMANDS)),
    **_each("npm pnpm yarn", _NPM, _after("install i add view info", installers.npm)),
    **_each("apt apt-get", _APT, _apt),
}


PYTHON = Syntax("-WX", innocent="-chV?", ordered=True)
