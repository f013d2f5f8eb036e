"""The objects of a database, each with the statements that make and drop it."""

from importlib import resources
from typing import NamedTuple

from pytest_hermetic_workers._postgres.drivers import LOCK_NOT_AVAILABLE, Connection, sqlstate

_QUERY = resources.files(__package__).joinpath("objects.sql").read_text(encoding="utf-8")

# Any change to a catalogue adds or removes a row, and a new row has a later transaction id.
_CATALOGUES = {
    **dict.fromkeys(
        (
            *("pg_class", "pg_type", "pg_proc", "pg_constraint", "pg_trigger", "pg_attrdef"),
            *("pg_enum", "pg_rewrite", "pg_policy", "pg_extension", "pg_statistic_ext", "pg_cast"),
            *("pg_operator", "pg_opclass", "pg_collation", "pg_ts_config", "pg_ts_dict"),
            *("pg_foreign_server", "pg_publication", "pg_event_trigger"),
        ),
        "oid >= 16384",
    ),
    "pg_namespace": "true",
    "pg_largeobject_metadata": "true",
    "pg_attribute": "attrelid >= 16384 AND attnum > 0",
    "pg_description": "objoid >= 16384 OR objoid = 2200",
    "pg_inherits": "true",
    "pg_sequence": "true",
    "pg_db_role_setting": (
        "setdatabase = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())"
    ),
}
VERSION = "SELECT concat(count(*), ':', sum(xmin::text::int8)) FROM ({}) rows".format(
    " UNION ALL ".join(
        f"SELECT xmin FROM pg_catalog.{name} WHERE {rows}" for name, rows in _CATALOGUES.items()
    )
)
"""A query whose answer changes whenever the schema does."""


class Definition(NamedTuple):
    make: str | None
    """None for the rare kinds that only a clone of the template can bring back."""
    drop: str


Objects = dict[tuple[str, str], Definition]
"""By kind and name, in an order in which they can be made."""


class Catalogue:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._same: dict[tuple[tuple[str, str], Definition], Definition] = {}
        self.objects: Objects = {}
        self.type_ids: set[int] = set()
        self.problem = ""
        """Why the last statement that failed did so."""

    def move_to(self, connection: Connection) -> None:
        self._connection = connection

    def read(self) -> None:
        self._connection.execute("SET search_path = pg_catalog")
        try:
            rows = sorted(self._connection.query(_QUERY), key=lambda row: (row[4], row[5]))
        finally:
            self._connection.execute("RESET search_path")
        found = (((row[0], row[1]), Definition(row[2], row[3])) for row in rows)
        objects = {key: self._same.get((key, each), each) for key, each in found}
        self.type_ids = {row[5] for row in rows if row[0] in ("type", "extension")}
        if objects != self.objects:
            self.objects = objects

    def approach(self, wanted: Objects) -> None:
        """Drop what is not wanted, and make what is missing. One pass may not be enough."""
        unwanted = [each.drop for key, each in self.objects.items() if wanted.get(key) != each]
        if unwanted:
            for statement in reversed(unwanted):
                self._try(statement)  # It may have gone with another.
            self.read()
        missing = {key: each for key, each in wanted.items() if key not in self.objects}
        made: Objects = {}
        while now := {key: each for key, each in missing.items() if self._try(each.make)}:
            made |= now
            missing = {key: each for key, each in missing.items() if key not in now}
        if made:
            self.read()
            # PostgreSQL may spell an expression differently once it has parsed its own spelling.
            for key in made.keys() & self.objects.keys():
                self._same[key, self.objects[key]] = made[key]
            self.objects = {key: made.get(key, each) for key, each in self.objects.items()}

    def _try(self, statement: str | None) -> bool:
        if statement is None:
            return False
        try:
            self._connection.execute(statement)
        except Exception as error:
            if sqlstate(error) in (None, LOCK_NOT_AVAILABLE):
                raise
            self.problem = str(error).strip()
            return False
        return True
