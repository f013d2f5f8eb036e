"""These libraries for tables and arrays open files in compiled code. The probes read the paths."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._paths import RealOs, local_path
from pytest_hermetic_filesystem._rows import PathProbe, reader

_FRAME = "polars.dataframe.frame:DataFrame"
_LAZY = "polars.lazyframe.frame:LazyFrame"


def _path_of_sink(given: Any) -> str | None:
    """A sink may be a set of partitions, which the versions of polars hold in different ways."""
    if hasattr(given, "_pl_partition_by"):
        given = given._pl_partition_by.base_path
    return local_path(getattr(given, "_base_path", given))


def _sink(target: str) -> CallProbe:
    return CallProbe(target, reader(target, "write", "self, path", _path_of_sink))


def _readers(module: str, names: str) -> list[PathProbe]:
    return [PathProbe(f"polars.io.{module}:{name}", "read", "source") for name in names.split()]


POLARS = (
    *_readers("avro", "read_avro"),
    *_readers("csv.functions", "read_csv scan_csv"),
    *_readers("delta.functions", "read_delta scan_delta"),
    *_readers("ipc.functions", "read_ipc read_ipc_schema read_ipc_stream scan_ipc"),
    *_readers("json.read", "read_json"),
    *_readers("lines", "read_lines scan_lines"),
    *_readers("ndjson", "read_ndjson scan_ndjson"),
    *_readers("parquet.functions", "read_parquet scan_parquet"),
    *_readers("parquet.functions", "read_parquet_metadata read_parquet_schema"),
    *_readers("spreadsheet.functions", "read_excel read_ods"),
    PathProbe("polars.io.csv.functions:read_csv_batched", "read", "source", optional=True),  # 1.x
    *(
        PathProbe(f"{_FRAME}.write_{kind}", "write", "self, file")
        for kind in ("avro", "csv", "ipc", "ipc_stream", "json", "ndjson", "parquet")
    ),
    PathProbe(f"{_FRAME}.write_delta", "write", "self, target"),
    *(_sink(f"{_LAZY}.sink_{kind}") for kind in ("csv", "ipc", "ndjson", "parquet")),
    *(PathProbe(f"{each}.serialize", "write", "self, file") for each in (_FRAME, _LAZY)),
    *(PathProbe(f"{each}.deserialize", "read", "cls, source") for each in (_FRAME, _LAZY)),
)

DELTALAKE = (
    PathProbe("deltalake.table:DeltaTable.__init__", "read", "self, table_uri"),
    PathProbe("deltalake.table:DeltaTable.is_deltatable", "stat", "table_uri"),
    PathProbe("deltalake.table:DeltaTable.create", "write", "cls, table_uri"),
    PathProbe("deltalake.writer.writer:write_deltalake", "write", "table_or_uri"),
    PathProbe("deltalake.writer.convert_to:convert_to_deltalake", "write", "uri"),
)

# These two call the real `open` from C. It is seen without a row, but pyfakefs is no cure.
NUMPY = (
    PathProbe("numpy:fromfile", "read", "file", bytes_are_paths=True),
    PathProbe("numpy:ndarray.tofile", "write", "self, file", bytes_are_paths=True),
)


def _hdf5(
    self: object, name: Any, mode: str = "r", driver: object = None, *_: object, **options: object
) -> str | None:
    if driver == "core" and not options.get("backing_store", True):
        # It writes nothing, but starts from the file if there is one.
        return "read" if mode in ("r", "r+") or (mode == "a" and RealOs.access(name, 0)) else None
    return "read" if mode == "r" else "write"


H5PY = (PathProbe("h5py._hl.files:File.__init__", _hdf5, "self, name", bytes_are_paths=True),)


def _netcdf(
    self: object, filename: object, mode: str = "r", *args: object, **options: object
) -> str | None:
    options.update(zip(("clobber", "format", "diskless", "persist"), args, strict=False))
    if options.get("memory") is not None:
        return None
    if options.get("diskless") and not options.get("persist"):
        return None if mode in ("w", "x") else "read"
    return "read" if mode in ("r", "rs") else "write"


NETCDF4 = (PathProbe("netCDF4._netCDF4:Dataset.__init__", _netcdf, "self, filename"),)

_CALAMINE = "python_calamine._python_calamine"
PYTHON_CALAMINE = (
    PathProbe(f"{_CALAMINE}:load_workbook", "read", "path_or_filelike"),
    PathProbe(f"{_CALAMINE}:CalamineWorkbook.from_object", "read", "cls, path_or_filelike"),
    PathProbe(f"{_CALAMINE}:CalamineWorkbook.from_path", "read", "cls, path"),
)
