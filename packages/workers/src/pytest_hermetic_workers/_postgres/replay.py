"""Putting a schema back in place: what has changed is dropped, and pg_dump's statements make it."""

import re
from collections.abc import Callable

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Object, Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.snapshots import Snapshot, State

_DEFAULT_PRIVILEGES = "; Type: DEFAULT ACL;"
_AFTER_ROWS = re.compile(r"; Type: [A-Z ]*(CONSTRAINT|INDEX|TRIGGER|RULE|POLICY|SECURITY|ACL|PUBL)")
# PostgreSQL spells some expressions differently once it has parsed its own spelling.
_SPELLING = re.compile(r"::text|[][()]")
# pg_dump takes for granted that it is there, as initdb makes it.
_PUBLIC_COMMENT = "'standard public schema'"
_PUBLIC = f"""CREATE SCHEMA public {{}}; COMMENT ON SCHEMA public IS {_PUBLIC_COMMENT};
GRANT {{}} ON SCHEMA public TO PUBLIC"""


def is_made_anew(now: Objects, schema: Snapshot, dump: Callable[[], Dump]) -> bool:
    """Whether objects were only dropped and made again. Clients may know their new ids."""
    wanted = schema.objects
    if any(now[number] != wanted[number] for number in now.keys() & wanted.keys()):
        return False
    homes = [sorted(each.home for each in objects.values()) for objects in (now, wanted)]
    return homes[0] == homes[1] and now != wanted and dump() == schema.dump()


def drop_changed(catalogue: Catalogue, wanted: Objects, *, thoroughly: bool) -> bool:
    """Return whether all that is left is as wanted, or is for `make_missing` to mend."""

    def is_spared(number: int, found: Object) -> bool:
        # A schema would take everything with it, for what is mostly a comment or a privilege.
        is_schema = found.home == "pg_namespace" and wanted.get(number, ())[:2] == found[:2]
        return found.home == "pg_default_acl" or (is_schema and not thoroughly)

    # pg_dump puts many large objects into one entry.
    homes = ["pg_largeobject", *["pg_class", "pg_type"] * thoroughly]
    catalogue.drop(number for number, each in catalogue.read().items() if each.home in homes)
    last, changed = None, []
    while (now := catalogue.read()) is not last:  # A drop may take a part of something else.
        last = now
        changed = [n for n, each in now.items() if each != wanted.get(n) and not is_spared(n, each)]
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
    for heading, statements in list(left.items()):
        # Default privileges would add to each object that is made, so they are made last.
        is_in_the_way = statements != wanted.get(heading) or _DEFAULT_PRIVILEGES in heading
        can_go = is_in_the_way and re.search("; Type: (ACL|DEFAULT ACL|COMMENT);", heading)
        if can_go and not session.try_each([_opposite(statements)]):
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


def _opposite(statements: str) -> str:
    if comment := re.match(r"(COMMENT ON (.*?) IS )", statements):
        return comment[1] + (_PUBLIC_COMMENT if comment[2] == "SCHEMA public" else "NULL")
    lines = []
    for line in reversed(statements.splitlines()):
        undone, count = re.subn(r"GRANT(.*) TO (.*?)( WITH GRANT.*)?;", r"REVOKE\1 FROM \2;", line)
        lines.append(undone if count else re.sub(r"REVOKE(.*) FROM ", r"GRANT\1 TO ", line))
    return "".join(lines)


def _lines(statements: str | None) -> list[str]:
    return sorted(_SPELLING.sub("", statements or "").splitlines())
