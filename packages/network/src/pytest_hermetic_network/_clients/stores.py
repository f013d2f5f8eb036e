"""polars, deltalake and obstore reach object stores from Rust. These probes read their URLs."""

from typing import Any

from pytest_hermetic_network._rows import Finder, rows
from pytest_hermetic_network._stores import servers_of
from pytest_hermetic_network._traffic import Endpoint

# A `?` marks a function that some versions of the library lack.
_PARQUET_READERS = "read_parquet read_parquet_metadata? read_parquet_schema scan_parquet"
_POLARS_WRITERS = "write_csv write_delta write_ipc write_ndjson write_parquet"
_POLARS_SINKS = "sink_csv sink_delta? sink_ipc sink_ndjson sink_parquet"
_DELTA_TABLE = """cleanup_metadata create_checkpoint delete history load_as_version load_cdf merge
    repair restore to_pyarrow_dataset update update_incremental vacuum"""
_OBSTORE = """copy delete get get_range get_ranges head list_with_delimiter open_reader put
    rename"""
_OBSTORE_ASYNC = " ".join(f"{name}_async" for name in _OBSTORE.split())
_SCHEMES = {"S3Store": "s3://", "GCSStore": "gs://", "AzureStore": "az://"}


def _url(name: str, position: int, options_at: int | None = None) -> Finder:
    """The URL is the argument `name`, at `position`. The options may be at `options_at`."""

    def find(*args: object, **given: object) -> list[Endpoint]:
        source = given.get("target")  # That is its name in polars's write_delta and sink_delta.
        if position < len(args):
            source = args[position]
        elif name in given:
            source = given[name]
        options = given.get("storage_options")
        if options_at is not None and options_at < len(args):
            options = args[options_at]
        is_table = type(source).__name__ == "DeltaTable"
        return _table(source) if is_table else servers_of(source, options)

    return find


def _table(table: Any, /, *_: object, **__: object) -> list[Endpoint]:
    return servers_of(table.table_uri, table._storage_options)


def _store(store: Any, *_: object, **__: object) -> list[Endpoint]:
    for cls in type(store).__mro__:
        if cls.__module__.startswith("obstore"):
            if cls.__name__ == "HTTPStore":
                return servers_of(store.url)
            if cls.__name__ in _SCHEMES:
                return servers_of(_SCHEMES[cls.__name__], store.config)
    return []


_source = _url("source", 0)

PROBES = (
    # Each function is patched where it is defined, or pickle would no longer find it by its name.
    *rows("polars.io.csv.functions:", "read_csv scan_csv", _source),
    *rows("polars.io.delta.functions:", "read_delta scan_delta", _source),
    *rows("polars.io.ipc.functions:", "read_ipc scan_ipc", _source),
    *rows("polars.io.lines:", "read_lines scan_lines", _source),
    *rows("polars.io.ndjson:", "read_ndjson scan_ndjson", _source),
    *rows("polars.io.parquet.functions:", _PARQUET_READERS, _source),
    *rows("polars:DataFrame.", _POLARS_WRITERS, _url("file", 1)),
    *rows("polars:LazyFrame.", _POLARS_SINKS, _url("path", 1)),
    *rows("deltalake:DeltaTable.", "__init__", _url("table_uri", 1, 3)),
    *rows("deltalake:DeltaTable.", "create", _url("table_uri", 1)),
    *rows("deltalake:DeltaTable.", "is_deltatable", _url("table_uri", 0, 1)),
    *rows("deltalake:DeltaTable.", _DELTA_TABLE, _table),
    *rows("deltalake.writer.writer:", "write_deltalake", _url("table_or_uri", 0)),
    *rows("deltalake.writer.convert_to:", "convert_to_deltalake", _url("uri", 0)),
    # A store's methods call these functions.
    *rows("obstore:", _OBSTORE, _store),
    *rows("obstore:", _OBSTORE_ASYNC, _store),
    *rows("obstore:", "list open_writer open_writer_async", _store),
)
