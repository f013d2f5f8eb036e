"""PostgreSQL as a worker sees it: a schema for `worker_postgres_url`, and a store to reset."""

from pytest_hermetic_workers._postgres.schema import SchemaLease
from pytest_hermetic_workers._postgres.stores import PostgresStore
from pytest_hermetic_workers._servers.server import Server


class Postgres(Server[SchemaLease]):
    kind = "postgres"
    held_key = "postgres_schema"

    def make_lease(self) -> SchemaLease:
        return SchemaLease(self)

    def explain(self, error: Exception) -> str:
        if "unsupported startup parameter" in str(error):
            return "A pooler refuses the URL's `options`. Connect to PostgreSQL directly."
        if "permission denied" in str(error):
            return (
                "The role lacks a right: a schema needs CREATE on the database, and the reset "
                "must be able to read every table."
            )
        return super().explain(error)

    def store(self) -> PostgresStore:
        store = PostgresStore(self)
        self.close_at_exit(store.close)
        return store
