"""Putting a schema back in place: what has changed is dropped, and pg_dump's statements make it."""

import re
from collections.abc import Callable

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.snapshots import State

_DEFAULT_PRIVILEGES = "; Type: DEFAULT ACL;"
_AFTER_ROWS = re.compile(r"; Type: [A-Z ]*(CONSTRAINT|INDEX|TRIGGER|RULE|POLICY|SECURITY|ACL|PUBL)")
# PostgreSQL spells some expressions differently once it has parsed its own spelling.
_SPELLING = re.compile(r"::text|[][()]")
# pg_dump takes for granted that it is there, as initdb makes it.
_PUBLIC = """CREATE SCHEMA public {}; COMMENT ON SCHEMA public IS 'standard public schema';
GRANT {} ON SCHEMA public TO PUBLIC"""


def drop_changed(catalogue: Catalogue, wanted: Objects, *, and_tables: bool) -> bool:
    """Return whether all that is left is as wanted."""
    # pg_dump puts many large objects into one entry.
    homes = ["pg_largeobject", *["pg_class", "pg_type"] * and_tables]
    catalogue.drop(number for number, each in catalogue.read().items() if each.home in homes)
    last, changed = None, []
    while (now := catalogue.read()) is not last:  # A drop may take a part of something else.
        last = now
        changed = [n for n in now if now[n] != wanted.get(n) and now[n].home != "pg_default_acl"]
        catalogue.drop(catalogue.with_wholes(changed))
    return set(changed) <= {BUILT_IN}


def make_missing(
    session: Session,
    catalogue: Catalogue,
    contents: Contents,
    state: State,
    dump: Callable[[], Dump],
) -> None:
    if _has_public(state.schema.objects) and not _has_public(catalogue.read()):
        words = ("AUTHORIZATION pg_database_owner", "USAGE")
        session.execute(_PUBLIC.format(*(words if session.version >= 15 else ("", "ALL"))))
    wanted, left = state.schema.dump(), dump()
    for heading in [each for each in left if _DEFAULT_PRIVILEGES in each]:
        # They would add to each object that is made, so they are made last.
        if not session.try_each(["".join(map(_opposite, left[heading].splitlines()[::-1]))]):
            del left[heading]
    missing = sorted((k for k in wanted if k not in left), key=lambda k: _DEFAULT_PRIVILEGES in k)
    early: list[str] = []
    late: list[str] = []
    for heading in missing:
        statements = f"SET LOCAL search_path = ''; {wanted[heading]}"
        (late if _AFTER_ROWS.search(heading) else early).append(statements)
    waiting = session.try_each(early)
    contents.load(catalogue.read(), state.rows, state.sequences)
    for error in session.try_each([*waiting, *late, *contents.refreshes(state.rows)]).values():
        raise error
    now = dump()
    trusted = {each for each in missing if each in now and "ACL;" not in each}
    for heading in (wanted | now).keys() - trusted:
        if _lines(now.get(heading)) != _lines(wanted.get(heading)):
            raise ResourceError(f"pg_dump finds a difference at {heading}")


def _has_public(objects: Objects) -> bool:
    return any(each[:2] == ("pg_namespace", "public") for each in objects.values())


def _opposite(line: str) -> str:
    revoked, count = re.subn(
        r"GRANT(.*) TO (.*?)( WITH GRANT OPTION)?;", r"REVOKE\1 FROM \2;", line
    )
    return revoked if count else re.sub(r"REVOKE(.*) FROM ", r"GRANT\1 TO ", line)


def _lines(statements: str | None) -> list[str]:
    return sorted(_SPELLING.sub("", statements or "").splitlines())
