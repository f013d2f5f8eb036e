"""The PostgreSQL server of a worker."""

from pytest_hermetic_workers._postgres.schema import SchemaLease
from pytest_hermetic_workers._postgres.stores import Stores
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker.identity import schema_of


class Postgres(Server[SchemaLease]):
    kind, held_key = "postgres", "postgres_schema"

    def make_lease(self) -> SchemaLease:
        expose = self.worker.settings.postgres_expose_tables
        return SchemaLease(self.url, schema_of(self.worker.id), expose, self.warn, self.notify)

    def explain(self, error: Exception) -> str:
        if "unsupported startup parameter" in str(error):
            return "A pooler refuses the URL's `options`. Connect to PostgreSQL directly."
        if "permission denied" in str(error):
            return (
                "The role lacks a right: a schema needs CREATE on the database, and the reset "
                "must be able to read every table."
            )
        return super().explain(error)

    def store(self) -> Stores:
        supervisor = supervisor_of(self.worker)

        def count_clone(cause: str, seconds: float) -> None:
            supervisor.ask("cloned", test=self.worker.last_test, cause=cause, seconds=seconds)

        def warn(problem: str) -> None:
            self.worker.warn(self.describe(problem), self.worker.last_test)

        stores = Stores(supervisor, warn, count_clone)
        self.close_at_exit(stores.close)
        return stores
