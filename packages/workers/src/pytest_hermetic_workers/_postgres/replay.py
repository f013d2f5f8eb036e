"""Puts a schema back without closing any connection to its database.

Suppose that a test has altered a table. `drop_changed` drops that table, and whatever goes with it.
`make_missing` then takes a new dump, and runs each entry of the wanted dump that the new one lacks.
"""

import re
from collections.abc import Callable

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Object, Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import ResetSession
from pytest_hermetic_workers._postgres.snapshots import Snapshot, State

_DEFAULT_PRIVILEGES = "; Type: DEFAULT ACL;"
_AFTER_ROWS = re.compile(r"; Type: [A-Z ]*(CONSTRAINT|INDEX|TRIGGER|RULE|POLICY|SECURITY|ACL|PUBL)")
# PostgreSQL spells some expressions differently once it has parsed its own spelling.
_SPELLING = re.compile(r"::text|[][()]")
# pg_dump takes for granted that the schema `public` is there, as initdb makes it.
_PUBLIC_COMMENT = "'standard public schema'"
_PUBLIC = f"""CREATE SCHEMA public {{}}; COMMENT ON SCHEMA public IS {_PUBLIC_COMMENT};
GRANT {{}} ON SCHEMA public TO PUBLIC"""


def is_made_anew(now: Objects, schema: Snapshot, dump: Callable[[], Dump]) -> bool:
    """Whether the test only dropped objects and made the same again. Those can stay."""
    wanted = schema.objects
    if now == wanted or any(now[oid] != wanted[oid] for oid in now.keys() & wanted.keys()):
        return False
    kinds = sorted(each.catalogue for each in now.values())
    return kinds == sorted(each.catalogue for each in wanted.values()) and dump() == schema.dump()


def drop_changed(catalogue: Catalogue, wanted: Objects, *, thoroughly: bool) -> bool:
    """Return whether all that is left is as wanted, or is for `make_missing` to mend."""

    def must_go(oid: int, found: Object) -> bool:
        if found == wanted.get(oid) or found.catalogue == "pg_default_acl":
            return False
        # A schema would take everything with it, for what is mostly a comment or a privilege.
        is_kept_schema = found.catalogue == "pg_namespace" and wanted.get(oid, ())[:2] == found[:2]
        return thoroughly or not is_kept_schema

    # pg_dump puts many large objects into one entry, so all of them have to go.
    always = ["pg_largeobject", "pg_class", "pg_type"] if thoroughly else ["pg_largeobject"]
    catalogue.drop(oid for oid, each in catalogue.read().items() if each.catalogue in always)
    while True:  # A drop may take a part of something else, which then has to go too.
        now = catalogue.read()
        changed = [oid for oid, each in now.items() if must_go(oid, each)]
        catalogue.drop(catalogue.with_wholes(changed))
        if catalogue.read() is now:
            return set(changed) <= {BUILT_IN}


def make_missing(
    session: ResetSession,
    catalogue: Catalogue,
    contents: Contents,
    state: State,
    dump: Callable[[], Dump],
) -> None:
    if _has_public(state.schema.objects) and not _has_public(catalogue.read()):
        since_15 = _PUBLIC.format("AUTHORIZATION pg_database_owner", "USAGE")
        session.execute(since_15 if session.version >= 15 else _PUBLIC.format("", "ALL"))
    wanted = state.schema.dump()
    present = dump()
    for heading, statements in list(present.items()):
        # Default privileges would add to each object that is made, so they go now, and come last.
        is_in_the_way = statements != wanted.get(heading) or _DEFAULT_PRIVILEGES in heading
        can_go = is_in_the_way and re.search("; Type: (ACL|DEFAULT ACL|COMMENT);", heading)
        if can_go and not session.try_each([_opposite(statements)]):
            del present[heading]
    missing = [heading for heading in wanted if heading not in present]
    missing.sort(key=lambda heading: _DEFAULT_PRIVILEGES in heading)
    early: list[str] = []
    late: list[str] = []
    for heading in missing:
        stage = late if _AFTER_ROWS.search(heading) else early
        stage.append(f"SET LOCAL search_path = ''; {wanted[heading]}")
    waiting = session.try_each(early)
    contents.load(catalogue.read(), state.rows, state.sequences)
    for error in session.try_each([*waiting, *late, *contents.refreshes(state.rows)]).values():
        raise error
    # What was just made from its own entry is right. Everything else must now match the dump.
    now = dump()
    trusted = {heading for heading in missing if heading in now and "ACL;" not in heading}
    for heading in (wanted | now).keys() - trusted:
        if _lines(now.get(heading)) != _lines(wanted.get(heading)):
            raise ResourceError(f"pg_dump finds a difference at {heading}")


def _has_public(objects: Objects) -> bool:
    return any(each[:2] == ("pg_namespace", "public") for each in objects.values())


def _opposite(statements: str) -> str:
    """Return the statements that undo a comment, or some grants and revocations."""
    comment = re.match(r"(COMMENT ON (.*?) IS )", statements)
    if comment:
        return comment[1] + (_PUBLIC_COMMENT if comment[2] == "SCHEMA public" else "NULL")
    lines = []
    for line in reversed(statements.splitlines()):
        undone, count = re.subn(r"GRANT(.*) TO (.*?)( WITH GRANT.*)?;", r"REVOKE\1 FROM \2;", line)
        lines.append(undone if count else re.sub(r"REVOKE(.*) FROM ", r"GRANT\1 TO ", line))
    return "".join(lines)


def _lines(statements: str | None) -> list[str]:
    return sorted(_SPELLING.sub("", statements or "").splitlines())
