"""Libraries for tables and arrays."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import RealOs, local_path
from pytest_hermetic_filesystem._rows import PathProbe, compiled_access, finder

_FRAME = "polars.dataframe.frame:DataFrame"
_LAZY = "polars.lazyframe.frame:LazyFrame"


def _sink(target: str, argument: str) -> CallProbe:
    find = finder(argument)

    def read(*args: Any, **kwargs: Any) -> Access | None:
        given = find(args, kwargs)
        if hasattr(given, "_pl_partition_by"):
            given = given._pl_partition_by.base_path
        path = local_path(getattr(given, "_base_path", given))  # the partitions of polars 1
        return None if path is None else compiled_access(target, path, "write")

    return CallProbe(target, read)


POLARS = (
    *(
        PathProbe(f"polars.io.{module}:{name}", "read", "source")
        for module, names in {
            "avro": "read_avro",
            "csv.functions": "read_csv scan_csv",
            "delta.functions": "read_delta scan_delta",
            "ipc.functions": "read_ipc read_ipc_schema read_ipc_stream scan_ipc",
            "json.read": "read_json",
            "lines": "read_lines scan_lines",
            "ndjson": "read_ndjson scan_ndjson",
            "parquet.functions": (
                "read_parquet read_parquet_metadata read_parquet_schema scan_parquet"
            ),
            "spreadsheet.functions": "read_excel read_ods",
        }.items()
        for name in names.split()
    ),
    PathProbe("polars.io.csv.functions:read_csv_batched", "read", "source", optional=True),  # 1.x
    *(
        PathProbe(f"{_FRAME}.write_{kind}", "write", "self, file")
        for kind in ("avro", "csv", "ipc", "ipc_stream", "json", "ndjson", "parquet")
    ),
    PathProbe(f"{_FRAME}.write_delta", "write", "self, target"),
    *(_sink(f"{_LAZY}.sink_{kind}", "self, path") for kind in ("csv", "ipc", "ndjson", "parquet")),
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
