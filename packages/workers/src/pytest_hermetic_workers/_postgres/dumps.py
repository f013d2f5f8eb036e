"""Runs `pg_dump`, and splits its output into an entry for each object, for a replay to run."""

import os
import re
import subprocess
from collections.abc import Sequence

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import urls
from pytest_hermetic_workers._worker.policy import OWN

Dump = dict[str, str]
"""The statements of each entry, by its heading."""

_HEADING = re.compile(r"\n--\n-- (?:Data for )?(Name: .*; Type: .*; Schema: .*; Owner: .*)\n--\n")
_DEFAULT = re.compile(r"^SET (default_(?:tablespace|table_access_method) = .*;)\n", re.MULTILINE)
_OPTIONS = ("--exclude-table-data=*.*", "--encoding=UTF8", "--lock-wait-timeout=2000", "-w")


def take(programs: Sequence[str], url: str) -> Dump:
    """Dump all but the rows, with the first program that can. One older than the server cannot."""
    url, password = urls.without_password(url)
    environment = {**os.environ, "PGAPPNAME": OWN} | ({"PGPASSWORD": password} if password else {})
    problems = []
    for program in programs:
        done = subprocess.run([program, *_OPTIONS, url], env=environment, capture_output=True)
        if not done.returncode:
            return _entries(done.stdout.decode().replace(os.linesep, "\n"))
        problems.append(done.stderr.decode(errors="replace").strip())
    raise ResourceError(
        (problems[0] if problems else "no pg_dump was found")
        + ". A replay takes a pg_dump that is as new as the server, on PATH or from the `servers` "
        "extra."
    )


def _entries(text: str) -> Dump:
    before, *parts = _HEADING.split(text.rpartition("\n--\n-- PostgreSQL database dump comp")[0])
    entries: Dump = {}
    defaults: dict[str, str] = {}
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        # A tablespace or an access method is set once, for all that follow.
        defaults |= {each.split()[0]: each for each in _DEFAULT.findall(before)}
        unusual = (each for each in defaults.values() if not each.endswith(("'';", " heap;")))
        entries.setdefault(heading, "".join(f"SET LOCAL {each} " for each in unusual))
        entries[heading] += _DEFAULT.sub("", body).strip()
        before = body
    return entries
